"""A model's S-parameters as a Touchstone 1.1 file."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from passivemor.formats.spice.netlist_text import number, one_line, write_lines
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import band_samples

REFERENCE_OHM = 50.0
PER_DECADE = 40
"""The frequencies to start from, beside those at resonances."""
INTERPOLATION_ERROR = 1e-3
"""Frequencies are added until a straight line between two of them is this close to S at their middle."""
MOST_POINTS = 10_000
MOST_ENTRIES = 2**21
"""Limits on the frequencies, and on the entries of S at all of them, that keep a file under 100 MB."""
FREQUENCY_DIGITS = 12
"""Frequencies that agree in so many digits count as one, as readers want them to increase."""
ENTRIES_PER_LINE = 4


def write_touchstone(model: System, path: str | os.PathLike[str], *, band: Band) -> tuple[str, ...]:
    """Write S for a reference of 50 Ω over the band, and return notices."""
    frequencies, S, is_resolved = sampled_scattering(model, Band.from_pair(band))
    lines = [f"! Model of order {model.order}, written by passivemor"]
    lines += [f"! Port[{port}] = {ascii_line(name)}" for port, name in enumerate(model.ports, 1)]
    lines.append(f"# Hz S RI R {REFERENCE_OHM:g}")
    for frequency, matrix in zip(frequencies, S, strict=True):
        lines += data_lines(frequency, matrix)
    write_lines(path, lines)
    if is_resolved:
        return ()
    return (f"the Touchstone file stops at {len(frequencies):,} frequencies: do not interpolate it linearly",)


def ascii_line(text: str) -> str:
    return one_line(text).encode("ascii", "backslashreplace").decode()


def scattering_system(model: System) -> System:
    """The system whose response is S = ±(I − 2 (I + H/h₀)⁻¹), + for an impedance.

    The ports are closed before anything is solved, so S exists at the poles of a lossless H.
    """
    is_impedance = model.form == "z"
    unit = REFERENCE_OHM if is_impedance else 1 / REFERENCE_OHM
    sign = 1.0 if is_impedance else -1.0
    ports = len(model.D)
    identity = np.eye(ports)
    # The ports' inputs become algebraic states.
    A = sparse.block_array([[sparse.csr_array(model.A), model.B], [-model.C, -model.D - unit * identity]])
    E = sparse.block_diag([sparse.csr_array(model.E), sparse.csr_array((ports, ports))])
    B = np.vstack([np.zeros((model.order, ports)), identity])
    closed = System(A, B, -2 * sign * unit * B.T, sign * identity, E)
    return closed if model.is_sparse else closed.to_dense()


class Sweep(NamedTuple):
    frequencies: np.ndarray
    """In hertz."""
    S: np.ndarray
    is_resolved: bool
    """Whether straight lines between the samples are accurate."""


def sampled_scattering(model: System, band: Band) -> Sweep:
    """S at frequencies that show every resonance."""
    resolvent = Resolvent(scattering_system(model).to_dense(), band.top / 10)
    samples = band_samples(band, resolvent.poles, PER_DECADE) / (2 * np.pi)
    inner = [float(f"{frequency:.{FREQUENCY_DIGITS}g}") for frequency in samples[1:-1]]
    lowest = band.low or samples[0]
    sweep = bisected(resolvent, np.unique([lowest, *inner, band.high]))
    if band.low > 0:
        return sweep
    # A state that no port sees may make the pencil singular at 0, so take the limit.
    at_zero = limit_at_zero(resolvent, sweep.frequencies[0])
    return Sweep(np.insert(sweep.frequencies, 0, 0.0), np.insert(sweep.S, 0, at_zero, axis=0), sweep.is_resolved)


def bisected(resolvent: Resolvent, frequencies: np.ndarray) -> Sweep:
    """Halve the intervals between the frequencies until S is nearly straight in each."""
    S = resolvent.transfer(2j * np.pi * frequencies)
    most_points = min(MOST_POINTS, MOST_ENTRIES // S[0].size)
    untested = np.ones(len(frequencies) - 1, dtype=bool)  # one for each interval
    while untested.any() and len(frequencies) + untested.sum() <= most_points:
        left = np.flatnonzero(untested)
        middles = (frequencies[left] + frequencies[left + 1]) / 2
        exact = resolvent.transfer(2j * np.pi * middles)
        straight = (S[left] + S[left + 1]) / 2
        is_bent = abs(exact - straight).max(axis=(1, 2)) > INTERPOLATION_ERROR
        has_room = middles - frequencies[left] > 10.0 ** (1 - FREQUENCY_DIGITS) * middles
        halved = is_bent & has_room
        untested[left] = halved
        untested = np.insert(untested, left[halved], True)
        frequencies = np.insert(frequencies, left[halved] + 1, middles[halved])
        S = np.insert(S, left[halved] + 1, exact[halved], axis=0)
    return Sweep(frequencies, S, is_resolved=not untested.any())


def limit_at_zero(resolvent: Resolvent, frequency: float) -> np.ndarray:
    """S(0), by Richardson's extrapolation from a frequency far below every pole: Re S is even in ω."""
    near, far = resolvent.transfer(2j * np.pi * frequency * np.array([0.5, 1.0])).real
    return (4 * near - far) / 3


def data_lines(frequency: float, S: np.ndarray) -> Iterator[str]:
    """Two ports go on one line, by columns. More go by rows, with at most four entries on a line."""
    rows = [S.T.ravel()] if len(S) <= 2 else list(S)
    lead = number(frequency)
    for row in rows:
        pairs = [f"{number(entry.real)} {number(entry.imag)}" for entry in row]
        for first in range(0, len(pairs), ENTRIES_PER_LINE):
            yield " ".join([lead, *pairs[first : first + ENTRIES_PER_LINE]])
            lead = " "
