"""Passive model order reduction at scale."""

from passivemor.errors import InfeasibleError, InputError, PassivemorError
from passivemor.formats.loading import load
from passivemor.formats.saving import save
from passivemor.systems.descriptor import System

__version__ = "0.1.0"

__all__ = ["InfeasibleError", "InputError", "PassivemorError", "System", "load", "save"]
