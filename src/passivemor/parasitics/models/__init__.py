"""Linear parts that are replaced by a reduced model."""
