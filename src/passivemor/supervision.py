"""Unused."""


def tell(**state: object) -> None:
    """Nothing."""
