"""Closed surfaces: from a file or from arrays, repaired and checked."""
