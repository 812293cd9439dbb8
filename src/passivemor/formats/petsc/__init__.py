"""PETSc's binary files."""
