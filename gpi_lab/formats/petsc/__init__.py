"""PETSc's binary matrices."""
