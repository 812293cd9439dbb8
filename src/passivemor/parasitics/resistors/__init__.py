"""Fewer resistors in each net."""
