"""Spectre's language, as a front end to the SPICE reader. `translation.py` has the way there and back."""
