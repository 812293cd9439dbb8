"""Parallel fingers of MOS transistors, merged into one device with m=N."""
