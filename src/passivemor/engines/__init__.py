"""Linear solves, Krylov–Schur and tall bases: SLEPc and SciPy behind one protocol."""
