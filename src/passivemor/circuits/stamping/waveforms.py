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
"""0.1n and 100p are the same time, but not always the same double. They are to so many digits."""
MOST_SHAPES = 400
"""Each is an input of the model. With more, the reduced deck would be no smaller than most originals."""
NO_WEIGHT = 1e-14
"""A smaller part of a source's swing than this is rounding."""
SINE_PHASE = 3
"""Where the phase stands among the arguments of SIN after its two levels."""


class Shape(NamedTuple):
    """A source function as SPICE writes it. `ac` has a magnitude and a phase in degrees."""

    function: str
    arguments: tuple[float, ...]
    options: tuple[tuple[str, float], ...] = ()


class ShapeTerm(NamedTuple):
    """A shape, the sources that have it, and its weight in each."""

    shape: Shape
    sources: np.ndarray
    weights: np.ndarray


class Family(NamedTuple):
    """Sources that share a function and its timing."""

    timing: Shape
    """The function with those arguments that do not scale."""
    sources: np.ndarray
    levels: np.ndarray
    """The other arguments, in a row for each source."""


class TableBasis(NamedTuple):
    """A few tables, each with a peak of 1, that span those of many sources."""

    tables: np.ndarray
    weights: np.ndarray
    """A row for each source, and a column for each table."""
    misfit: float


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
    groups = list(circuit.voltage_waveforms)
    for group in circuit.current_waveforms:
        groups.append(replace(group, sources=group.sources + len(circuit.voltage_sources)))
    for group in groups:
        fault = fault_of(group)
        if fault:
            raise InputError(f"{circuit.names.element(sources.origin[group.sources[0]])} cannot be kept: {fault}")

    start = np.nan_to_num(sources.value)
    terms: list[ShapeTerm] = []
    misfit = 0.0
    for family in families_of([group for group in groups if group.shape != "ac"]):
        start[family.sources] = first_values(family.timing, family.levels)
        if family.timing.function == "pwl":
            basis = spanning_tables(family.levels - start[family.sources, None])
            terms += table_terms(family, basis)
            misfit = max(misfit, basis.misfit)
        else:
            terms.append(scaled_term(family))
    terms += small_signals([group for group in groups if group.shape == "ac"], len(sources))
    terms = [term for term in terms if term.weights.any()]
    refuse_too_many(len(terms))
    rest = np.where(np.isnan(sources.value), start, sources.value)
    return Excitation(tuple(term.shape for term in terms), weight_matrix(terms, len(sources)), rest, start, misfit)


def families_of(groups: list[Waveforms]) -> Iterator[Family]:
    """The sources of all groups by their timing."""
    by_timing: dict[Shape, list[Family]] = defaultdict(list)
    for group in groups:
        for family in split_by_timing(group):
            by_timing[family.timing].append(family)
            refuse_too_many(len(by_timing))
    for timing, parts in by_timing.items():
        sources = np.concatenate([part.sources for part in parts])
        yield Family(timing, sources, np.concatenate([part.levels for part in parts]))


def table_terms(family: Family, basis: TableBasis) -> Iterator[ShapeTerm]:
    """A PWL shape for each table, at the family's times."""
    for table, weights in zip(basis.tables, basis.weights.T, strict=True):
        points = np.column_stack([family.timing.arguments, table]).ravel()
        yield ShapeTerm(family.timing._replace(arguments=tuple(points.tolist())), family.sources, weights)


def scaled_term(family: Family) -> ShapeTerm:
    """The one shape of a family whose two levels only shift and scale it."""
    timing = family.timing
    offset = -first_values(timing, np.array([[0.0, 1.0]]))[0]
    swing = family.levels[:, 1]
    if timing.function in TWO_LEVELS:
        swing = swing - family.levels[:, 0]
    return ShapeTerm(timing._replace(arguments=(offset, 1.0, *timing.arguments)), family.sources, swing)


def refuse_too_many(shapes: int) -> None:
    """Refuse a deck whose model would have too many inputs."""
    if shapes > MOST_SHAPES:
        raise InputError(
            f"the sources have more than {MOST_SHAPES} different shapes, and each would be an input: "
            "no small deck exists. Reduce at chosen --ports without --keep-sources"
        )


def fault_of(group: Waveforms) -> str:
    """Why these waveforms are not an offset plus a multiple of a shape, if they are not."""
    name = group.shape.upper()
    count = group.arguments.shape[1]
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


def split_by_timing(group: Waveforms) -> Iterator[Family]:
    """The sources of one group by their timing."""
    if group.shape == "pwl":
        times = group.arguments[:, 0::2]
        levels = group.arguments[:, 1::2]
    else:
        times = group.arguments[:, 2:]
        levels = group.arguments[:, :2]
    options = dict(group.options)
    names = sorted(options)
    keys = np.column_stack([times, *(options[name] for name in names)])
    distinct, label = np.unique(keys, axis=0, return_inverse=True)
    for number, key in enumerate(distinct):
        rounded = [float(f"{value:.{TIME_DIGITS}g}") for value in key]
        named = tuple(zip(names, rounded[times.shape[1] :], strict=True))
        timing = Shape(group.shape, tuple(rounded[: times.shape[1]]), named)
        chosen = label.ravel() == number
        yield Family(timing, group.sources[chosen], levels[chosen] * group.scale[chosen, None])


def first_values(timing: Shape, levels: np.ndarray) -> np.ndarray:
    """Each source's value at t = 0."""
    if timing.function == "pwl":
        # A negative delay starts inside the table, between two of its points.
        time = -dict(timing.options).get("td", 0.0)
        points = np.arange(levels.shape[1])
        position = 0.0 if time <= timing.arguments[0] else np.interp(time, timing.arguments, points)
        return levels @ np.maximum(0, 1 - abs(points - position))
    if timing.function == "sin" and len(timing.arguments) > SINE_PHASE:
        return levels[:, 0] + levels[:, 1] * np.sin(np.radians(timing.arguments[SINE_PHASE]))
    return levels[:, 0]


def spanning_tables(levels: np.ndarray) -> TableBasis:
    """A few of the rows that span all, chosen by QR factorization with pivoting."""
    peaks = levels[np.arange(len(levels)), abs(levels).argmax(axis=1)]
    units = levels / np.where(peaks == 0, 1.0, peaks)[:, None]
    R, pivots = linalg.qr(units.T, mode="r", pivoting=True)
    rank = np.count_nonzero(abs(np.diag(R)) > SAME_SHAPE)
    tables = units[pivots[:rank]]
    weights = np.linalg.lstsq(tables.T, units.T, rcond=None)[0].T
    weights[abs(weights) < NO_WEIGHT] = 0
    return TableBasis(tables, weights * peaks[:, None], float(abs(weights @ tables - units).max()))


def small_signals(groups: list[Waveforms], sources: int) -> Iterator[ShapeTerm]:
    """All AC sources as one input in phase with the largest, and one in quadrature where phases differ."""
    phasors = np.zeros(sources, complex)
    for group in groups:
        magnitude, degrees = group.arguments.T
        phasors[group.sources] = group.scale * magnitude * np.exp(1j * np.radians(degrees))
    members = np.flatnonzero(phasors)
    if not len(members):
        return
    phase = np.angle(phasors[abs(phasors).argmax()])
    turned = phasors[members] * np.exp(-1j * phase)
    quadrature = np.where(abs(turned.imag) > NO_WEIGHT * abs(turned), turned.imag, 0)
    yield ShapeTerm(Shape("ac", (1.0, float(np.degrees(phase)))), members, turned.real)
    yield ShapeTerm(Shape("ac", (1.0, float(np.degrees(phase)) + 90)), members, quadrature)


def weight_matrix(terms: list[ShapeTerm], sources: int) -> sparse.csr_array:
    """A row for each source and a column for each shape."""
    rows = np.concatenate([np.empty(0, int), *(term.sources for term in terms)])
    values = np.concatenate([np.empty(0), *(term.weights for term in terms)])
    columns = np.repeat(np.arange(len(terms)), [len(term.sources) for term in terms])
    return sparse.csr_array((values, (rows, columns)), shape=(sources, len(terms)))
