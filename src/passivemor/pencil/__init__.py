"""The ξ-shifted system pencil and its shift-and-invert, as operators."""
