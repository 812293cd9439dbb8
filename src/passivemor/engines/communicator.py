"""The communicator, under the name by which it is still imported."""

from passivemor.ranks.communicator import Communicator

__all__ = ["Communicator"]
