"""What the conversions share: importing their library, and taking a model or a result."""

import importlib
from types import ModuleType

from passivemor.errors import InputError
from passivemor.result import Result
from passivemor.systems.descriptor import System


def library(module: str, package: str) -> ModuleType:
    """The module, or an error that says what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"this conversion needs the package {package}: pip install {package}") from error


def system_of(model: System | Result) -> System:
    """A result's model, or the system itself."""
    if not isinstance(model, System | Result):
        raise InputError(f"a System or a Result is needed, not a {type(model).__name__}")
    return model.model if isinstance(model, Result) else model
