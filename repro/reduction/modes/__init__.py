"""The lowest eigenvalues of K(μ) x = λ M(μ) x, by a reduced basis (docs/modes.md)."""
