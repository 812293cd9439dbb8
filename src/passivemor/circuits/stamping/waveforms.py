"""Many sources as a few shapes: each source's value is its start plus a weighted sum of shapes that start at 0."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches, Circuit, Waveforms
from passivemor.errors import InputError

TWO_LEVELS = ("pulse", "exp")
"""Functions whose first two arguments are the levels that they move between."""
OSCILLATING = ("sin", "sffm")
"""Functions whose first two arguments are an offset and an amplitude."""
TABLE_OPTIONS = ("r", "td")
SAME_SHAPE = 2e-5
"""Tables that agree this well, relative to their swing, are one shape: files often hold six digits."""
TIME_DIGITS = 13
MOST_SHAPES = 400


class Shape(NamedTuple):
    """A source function as SPICE writes it. `ac` has a magnitude and a phase in degrees."""

    function: str
    arguments: tuple[float, ...]
    options: tuple[tuple[str, float], ...] = ()


Term = tuple[Shape, np.ndarray, np.ndarray]
"""A shape, the sources that have it, and its weight in each."""


@dataclass(frozen=True)
class Excitation:
    """The sources, voltage sources first: `start` + `weights` · shapes(t) in time, and `rest` at DC."""

    shapes: tuple[Shape, ...]
    weights: sparse.csr_array
    rest: np.ndarray
    start: np.ndarray
    misfit: float
    """The most by which a table was changed to share a shape, relative to its swing."""


def group_by_shape(circuit: Circuit) -> Excitation:
    """Find few shapes, each with a swing of 1, that span all the independent sources."""
    sources = Branches.join([circuit.voltage_sources, circuit.current_sources])
    shift = len(circuit.voltage_sources)
    groups = [*circuit.voltage_waveforms, *(replace(w, sources=w.sources + shift) for w in circuit.current_waveforms)]
    start, phasors = np.nan_to_num(sources.value), np.zeros(len(sources), complex)
    families = defaultdict(list)
    for group in groups:
        if fault := fault_of(group):
            raise InputError(f"{circuit.names.element(sources.origin[group.sources[0]])} cannot be kept: {fault}")
        if group.shape == "ac":
            phasors[group.sources] = (
                group.scale * group.arguments[:, 0] * np.exp(1j * np.radians(group.arguments[:, 1]))
            )
            continue
        for family, members, levels in split_by_timing(group):
            start[members] = first_values(family, levels)
            families[family].append((members, levels))
            refuse_too_many(len(families))
    terms, misfit = [], 0.0
    for family, parts in families.items():
        members, levels = map(np.concatenate, zip(*parts, strict=True))
        if family.function == "pwl":
            tables, weights, gap = spanning_tables(levels - start[members, None])
            points = (tuple(np.column_stack([family.arguments, table]).ravel().tolist()) for table in tables)
            terms += [(family._replace(arguments=at), members, w) for at, w in zip(points, weights.T, strict=True)]
            misfit = max(misfit, gap)
        else:
            offset = -first_values(family, np.array([[0.0, 1.0]]))[0]
            swing = levels[:, 1] - levels[:, 0] if family.function in TWO_LEVELS else levels[:, 1]
            terms.append((family._replace(arguments=(offset, 1.0, *family.arguments)), members, swing))
    terms = [term for term in (*terms, *small_signals(phasors)) if term[2].any()]
    refuse_too_many(len(terms))
    rest = np.where(np.isnan(sources.value), start, sources.value)
    return Excitation(tuple(term[0] for term in terms), weight_matrix(terms, len(sources)), rest, start, misfit)


def refuse_too_many(shapes: int) -> None:
    if shapes > MOST_SHAPES:
        raise InputError(
            f"the sources have more than {MOST_SHAPES} different shapes, and each would be an input: "
            "no small deck exists. Reduce at chosen --ports without --keep-sources"
        )


def fault_of(group: Waveforms) -> str:
    """Why these waveforms are not an offset plus a multiple of a shape, if they are not."""
    name, count = group.shape.upper(), group.arguments.shape[1]
    if group.shape not in (*TWO_LEVELS, *OSCILLATING, "pwl", "ac"):
        return f"{group.shape if ' ' in name else name} is not one of the functions PULSE, PWL, SIN, EXP and SFFM"
    for option, _ in group.options:
        if group.shape != "pwl" or option not in TABLE_OPTIONS:
            return f"{name} with {option}= is not supported"
    if group.problem:
        return f"its {name} is not a list of numbers ({group.problem})"
    if group.shape == "pwl" and (count % 2 or np.any(np.diff(group.arguments[:, ::2]) < 0)):
        return "its PWL needs pairs of a time and a value, with times that do not decrease"
    return f"its {name} needs at least two numbers" if count < 2 else ""


def split_by_timing(group: Waveforms) -> Iterator[tuple[Shape, np.ndarray, np.ndarray]]:
    """The arguments that do not scale, the sources that share them, and those sources' other arguments."""
    table = group.shape == "pwl"
    timing, levels = (slice(0, None, 2), slice(1, None, 2)) if table else (slice(2, None), slice(0, 2))
    options = sorted(group.options, key=lambda option: option[0])
    keys = np.column_stack([group.arguments[:, timing], *(values for _, values in options)])
    distinct, label = np.unique(keys, axis=0, return_inverse=True)
    for k, key in enumerate(distinct):
        # 0.1n and 100p are the same time, but not always the same double.
        rounded = [float(f"{value:.{TIME_DIGITS}g}") for value in key]
        count, chosen = len(rounded) - len(options), label.ravel() == k
        named = tuple(zip((name for name, _ in options), rounded[count:], strict=True))
        scaled = group.arguments[chosen, levels] * group.scale[chosen, None]
        yield Shape(group.shape, tuple(rounded[:count]), named), group.sources[chosen], scaled


def first_values(family: Shape, levels: np.ndarray) -> np.ndarray:
    """Each source's value at t = 0."""
    if family.function == "pwl":
        time = -dict(family.options).get("td", 0.0)
        position = 0.0 if time <= family.arguments[0] else np.interp(time, family.arguments, range(levels.shape[1]))
        return levels @ np.maximum(0, 1 - abs(np.arange(levels.shape[1]) - position))
    if family.function == "sin" and len(family.arguments) > 3:
        return levels[:, 0] + levels[:, 1] * np.sin(np.radians(family.arguments[3]))
    return levels[:, 0]


def spanning_tables(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A few of the rows, scaled to a peak of 1; the weights that give all rows from them; and the misfit."""
    peaks = levels[np.arange(len(levels)), abs(levels).argmax(axis=1)]
    units = levels / np.where(peaks == 0, 1.0, peaks)[:, None]
    R, pivots = linalg.qr(units.T, mode="r", pivoting=True)
    tables = units[pivots[: (abs(np.diag(R)) > SAME_SHAPE).sum()]]
    weights = np.linalg.lstsq(tables.T, units.T, rcond=None)[0].T
    weights[abs(weights) < 1e-14] = 0
    return tables, weights * peaks[:, None], float(abs(weights @ tables - units).max())


def small_signals(phasors: np.ndarray) -> Iterator[Term]:
    """All AC sources as one input in phase with the largest, and one in quadrature where phases differ."""
    members = np.flatnonzero(phasors)
    if len(members):
        phase = np.angle(phasors[abs(phasors).argmax()])
        turned, degrees = phasors[members] * np.exp(-1j * phase), float(np.degrees(phase))
        yield Shape("ac", (1.0, degrees)), members, turned.real
        yield (
            Shape("ac", (1.0, degrees + 90)),
            members,
            np.where(abs(turned.imag) > 1e-14 * abs(turned), turned.imag, 0),
        )


def weight_matrix(terms: list[Term], sources: int) -> sparse.csr_array:
    """A row for each source and a column for each shape."""
    rows = np.concatenate([np.empty(0, int), *(members for _, members, _ in terms)])
    values = np.concatenate([np.empty(0), *(weights for _, _, weights in terms)])
    columns = np.repeat(np.arange(len(terms)), [len(members) for _, members, _ in terms])
    return sparse.csr_array((values, (rows, columns)), shape=(sources, len(terms)))
