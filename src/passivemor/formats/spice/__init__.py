"""SPICE netlists."""
