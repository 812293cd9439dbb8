"""SPEF parasitics (IEEE 1481)."""

from passivemor.formats.spef.describe import describe_spef
from passivemor.formats.spef.reader import read_spef

__all__ = ["describe_spef", "read_spef"]
