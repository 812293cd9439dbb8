"""The error of each shrunk net against the original."""
