"""Matrices of every kind behind one interface: dense, sparse, phased, compressed and matrix-free.

One matrix is whatever has `shape`, `dtype`, `@` and `.T`. What else the layers above need of it is in `single.py`. The
fixed terms of a separated form are a `AffineTerms`, which `affine_terms.py` defines.
"""
