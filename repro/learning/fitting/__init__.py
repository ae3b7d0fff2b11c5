"""A surrogate from given matrices alone, with no assembler (docs/learning.md)."""
