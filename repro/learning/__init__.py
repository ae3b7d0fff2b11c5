"""Finding how a matrix depends on its parameters, with nothing declared (docs/learning.md)."""
