"""Shifts, extraction, selection, projection, compression and the driver."""
