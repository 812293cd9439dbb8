"""Sparse solvers: the only calls of SuperLU, MUMPS and multigrid. Start at `choice.py`."""
