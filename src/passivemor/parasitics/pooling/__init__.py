"""Fewer capacitors in and between the nets."""
