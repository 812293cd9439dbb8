"""SPEF designs, shrunk for a static timer."""
