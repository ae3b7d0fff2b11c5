"""Solvers for the full system. Each gives a `Factorisation`, which solves with a matrix and with its adjoint."""

from .dense import solve_nearby
from .direct import solve_directly

__all__ = ["solve_directly", "solve_nearby"]
