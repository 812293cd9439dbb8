"""What a model file holds besides its matrices: the band, the error, the measure and the terminals."""

import dataclasses
import json
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.matrices.conventions import states_form, system_from_keys
from passivemor.formats.matrices.matrix_keys import texts
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.measure import Measure
from passivemor.systems.terminals import Terminals

FORMAT_VERSION = 1
RECORD_KEYS = ("format_version", "band", "error", "measure", "terminals")


@dataclasses.dataclass(frozen=True)
class StoredModel:
    """A system from a matrix file, with what the file claims about it."""

    system: System
    band: Band | None = None
    error: float | None = None
    states_form: bool = False
    """Whether the file says if it holds an impedance, an admittance or a scattering matrix."""
    states_measure: bool = False


def records(system: System, band: Band | None, error: float | None) -> dict[str, Any]:
    """The keys that go beside the matrices, as numbers and text."""
    stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "ports": list(system.ports), "form": system.form}
    if band is not None:
        stored["band"] = np.array(band, dtype=float)
    if band is not None and error is not None:
        stored["error"] = float(error)
    if system.measure != Measure():
        stored["measure"] = as_json(system.measure)
    if system.terminals is not None:
        stored["terminals"] = as_json(system.terminals)
    return stored


def as_json(record: Any) -> str:
    """A dataclass of plain values as ASCII text."""
    return json.dumps(dataclasses.asdict(record), default=lambda array: array.tolist())


def model_from_keys(stored: Mapping[str, Any], form: str | None, z0: float | None = None) -> StoredModel:
    """The model in a file's keys. Records count only in a file that states its `format_version`."""
    if "format_version" not in stored:
        return StoredModel(system_from_keys(stored, form, z0), states_form=states_form(stored))
    require_known_version(stored["format_version"])
    matrices = {key: value for key, value in stored.items() if key not in RECORD_KEYS}
    system = system_from_keys(matrices, form, z0)
    band = None
    error = None
    if "measure" in stored:
        with damage_in("measure"):
            system.measure = rebuilt(Measure, json_under(stored, "measure"))
            # Applying it shows whether it fits these ports.
            system.measure.views(np.eye(len(system.ports))[None] * 1j)
    if "terminals" in stored:
        with damage_in("terminals"):
            system.terminals = rebuilt(Terminals, json_under(stored, "terminals"))
    if "band" in stored:
        with damage_in("band"):
            band = Band.from_pair(np.ravel(stored["band"]).tolist())
    if "error" in stored:
        with damage_in("error"):
            error = float(np.ravel(stored["error"]).item())
    return StoredModel(system, band, error, states_form=True, states_measure=True)


def require_known_version(stored: Any) -> None:
    version = np.ravel(stored)
    is_number = version.shape == (1,) and version.dtype.kind in "iuf"
    if not (is_number and version[0] >= 1):
        raise InputError("format_version is not a version number")
    if version[0] > FORMAT_VERSION:
        raise InputError(
            f"the file has format version {version[0]:g}, but this passivemor reads up to {FORMAT_VERSION}; upgrade it"
        )


@contextmanager
def damage_in(key: str) -> Iterator[None]:
    """Blame this key for any failure to make sense of its value."""
    try:
        yield
    except (TypeError, ValueError, IndexError, RecursionError) as fault:
        raise InputError(f"the key {key} is damaged: {fault}") from None


def json_under(stored: Mapping[str, Any], key: str) -> Any:
    lines = texts(stored, key) or []
    return json.loads("".join(lines))


def rebuilt(kind: Any, value: Any) -> Any:
    """A value from JSON as the annotated type `kind`: dataclasses, tuples, unions and plain values."""
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        for part in parts:
            with suppress(TypeError):
                return rebuilt(part, value)
    elif isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
        hints = typing.get_type_hints(kind)
        fields = {name: rebuilt(hints[name], item) for name, item in value.items() if name in hints}
        return kind(**fields)
    elif origin is tuple and isinstance(value, list):
        if parts[-1] is Ellipsis:
            parts = (parts[0],) * len(value)
        return tuple(rebuilt(part, item) for part, item in zip(parts, value, strict=True))
    elif kind is np.ndarray and isinstance(value, list):
        return np.array(value, dtype=float)
    elif kind is float and type(value) is int:
        return float(value)
    elif type(value) is kind:
        return value
    raise TypeError(f"{str(value)[:40]} does not belong there")
