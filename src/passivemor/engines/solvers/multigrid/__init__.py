"""Algebraic multigrid for blocks of columns. Start at `solver.py`."""
