"""The network as arrays, with its routes and utilities."""

from controller.problem.arrays import Bools, Ints, Problem, total_by

__all__ = ["Bools", "Ints", "Problem", "total_by"]
