"""A model's S-parameters as a Touchstone 1.1 file."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.netlist_text import number, one_line, write_lines
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System
from passivemor.systems.response import Resolvent
from passivemor.systems.sampling import band_samples

REFERENCE_OHM = 50.0
PER_DECADE = 40
LARGEST_ORDER = 5000
INTERPOLATION_ERROR = 1e-3
"""Frequencies are added until a straight line between two of them is this close to S at their middle."""
MOST_POINTS = 10_000
MOST_ENTRIES = 1 << 21


def write_touchstone(model: System, path: str | os.PathLike[str], *, band: Band | None) -> tuple[str, ...]:
    """Write S for a reference of 50 Ω over the band, and return notices."""
    ports = len(model.ports)
    if band is None:
        raise InputError("a Touchstone file needs a band: give --band FMIN FMAX")
    if model.order > LARGEST_ORDER:
        raise InputError(f"Touchstone is written for up to {LARGEST_ORDER:,} states, not {model.order:,}: reduce first")
    if model.terminals is not None and model.terminals.deck is not None:
        raise InputError("a model that keeps its sources has no S-parameters: write a deck (.cir) instead")
    stated = re.fullmatch(r"\.s(\d+)p", Path(path).suffix, re.IGNORECASE)
    if stated is None or int(stated[1]) != ports:
        raise InputError(f"{os.fspath(path)}: readers take the number of ports from the name, so end it in .s{ports}p")
    frequencies, S, notices = sampled_scattering(model, Band.from_pair(band))
    lines = [f"! Model of order {model.order}, written by passivemor"]
    lines += [f"! Port[{k + 1}] = {ascii_line(name)}" for k, name in enumerate(model.ports)]
    lines.append(f"# Hz S RI R {REFERENCE_OHM:g}")
    write_lines(path, lines + [line for point in zip(frequencies, S, strict=True) for line in data_lines(*point)])
    return notices


def ascii_line(text: str) -> str:
    return one_line(text).encode("ascii", "backslashreplace").decode()


def scattering_system(model: System) -> System:
    """The system whose response is S = ±(I − 2 (I + H/h₀)⁻¹), + for an impedance.

    The ports are closed before anything is solved, so S exists at the poles of a lossless H.
    """
    model = model.to_dense()
    unit, sign = (REFERENCE_OHM, 1.0) if model.form == "z" else (1 / REFERENCE_OHM, -1.0)
    n, identity = model.order, np.eye(len(model.D))
    A = np.block([[model.A, model.B], [-model.C, -model.D - unit * identity]])
    B = np.vstack([np.zeros_like(model.B), identity])
    E = np.zeros_like(A)
    E[:n, :n] = model.E
    return System(A, B, -2 * sign * unit * B.T, sign * identity, E)


def sampled_scattering(model: System, band: Band) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Frequencies in hertz that show every resonance, S at each, and notices."""
    resolvent = Resolvent(scattering_system(model), band.top / 10)
    frequencies = band_samples(band, resolvent.poles, PER_DECADE) / (2 * np.pi)
    frequencies = np.unique([float(f"{f:.12g}") for f in frequencies[1:-1]] + [band.low or frequencies[0], band.high])
    S = resolvent.transfer(2j * np.pi * frequencies)
    most = min(MOST_POINTS, MOST_ENTRIES // S[0].size)
    unsure = np.ones(len(frequencies) - 1, dtype=bool)
    while unsure.any() and len(frequencies) + unsure.sum() <= most:
        left = np.flatnonzero(unsure)
        middles = (frequencies[left] + frequencies[left + 1]) / 2
        exact = resolvent.transfer(2j * np.pi * middles)
        bent = abs(exact - (S[left] + S[left + 1]) / 2).max(axis=(1, 2)) > INTERPOLATION_ERROR
        unsure[left] = bent = bent & (middles - frequencies[left] > 1e-11 * middles)
        unsure = np.insert(unsure, left[bent], True)
        frequencies = np.insert(frequencies, left[bent] + 1, middles[bent])
        S = np.insert(S, left[bent] + 1, exact[bent], axis=0)
    notices: tuple[str, ...] = ()
    if unsure.any():
        notices = (f"the Touchstone file stops at {len(frequencies):,} frequencies: do not interpolate it linearly",)
    if band.low == 0:
        # A state that no port sees may make the pencil singular at 0, so take the limit: Re S is even in ω.
        frequencies, S = (
            np.insert(frequencies, 0, 0.0),
            np.insert(S, 0, limit_at_zero(resolvent, frequencies[0]), axis=0),
        )
    return frequencies, S, notices


def limit_at_zero(resolvent: Resolvent, frequency: float) -> np.ndarray:
    """S(0), extrapolated from a frequency far below every pole."""
    near, far = resolvent.transfer(2j * np.pi * frequency * np.array([0.5, 1.0])).real
    return (4 * near - far) / 3


def data_lines(frequency: float, S: np.ndarray) -> Iterator[str]:
    """Two ports go on one line, by columns. More go by rows, with at most four entries on a line."""
    lead = number(frequency)
    for row in [S.T.ravel()] if len(S) <= 2 else S:
        for first in range(0, len(row), 4):
            yield " ".join([lead, *(f"{number(entry.real)} {number(entry.imag)}" for entry in row[first : first + 4])])
            lead = " "
