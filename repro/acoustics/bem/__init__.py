"""Boundary integral operators and potentials, as plain arrays."""
