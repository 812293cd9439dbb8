"""Conversions to and from other libraries' models. None of those libraries is required."""
