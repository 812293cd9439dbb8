"""Passive model order reduction at scale."""

from passivemor import gallery
from passivemor.errors import InfeasibleError, InputError, PassivemorError
from passivemor.formats.loading import load
from passivemor.formats.saving import save
from passivemor.interop.control_models import from_control, to_control
from passivemor.interop.pymor_models import from_pymor, to_pymor
from passivemor.interop.skrf_networks import to_skrf
from passivemor.systems.descriptor import System

__version__ = "0.1.0"

__all__ = [
    "InfeasibleError",
    "InputError",
    "PassivemorError",
    "System",
    "load",
    "save",
    "gallery",
    "from_control",
    "to_control",
    "from_pymor",
    "to_pymor",
    "to_skrf",
]
