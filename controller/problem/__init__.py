"""The network as arrays, with its routes and utilities."""

from controller.problem.arrays import Bools, Ints, Problem, spread, total_by

__all__ = ["Bools", "Ints", "Problem", "spread", "total_by"]
