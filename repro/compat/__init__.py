"""Files and import paths of earlier releases. Only `repro.load` and `repro/__init__.py` know of them."""
