"""Sparse solvers: the only calls of SuperLU, MUMPS and multigrid."""
