"""Algorithms, the optimum and the OpenFlow controller."""
