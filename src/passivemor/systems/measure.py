"""What "the error" of a model means: the worst relative error of a few views of its response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.systems.norms import spectral_norms
from passivemor.units import quantity

TERMINATIONS_OHM = (50.0, 1e4)
"""A matched line, and a gate or a probe that hardly loads its pin."""
OHM_RANGE = (1e-150, 1e150)
"""The square of a resistance must be a double too."""


def read_loads(ohms: Any) -> tuple[float, ...]:
    """A user's resistance or resistances, ascending and each once."""
    try:
        values = np.unique(np.asarray(ohms, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not ((values >= OHM_RANGE[0]) & (values <= OHM_RANGE[1])).all():
        raise InputError(f"the loads must be finite resistances above zero, in ohms, not {ohms!r:.60}")
    return tuple(values.tolist())


def net_susceptances(H: np.ndarray, net: tuple[int, ...]) -> np.ndarray:
    """Im(1ᵀH1) over a net's ports, for each admittance of a stack: ω times the net's total capacitance."""
    return np.asarray(H[:, net, :][:, :, net].imag.sum(axis=(1, 2)))


def inverses(stack: np.ndarray) -> np.ndarray:
    """The inverse of each matrix in a stack, with NaN for one that is singular."""
    try:
        return np.linalg.inv(stack)
    except np.linalg.LinAlgError:
        if len(stack) == 1:
            return np.full_like(stack, np.nan)
        return np.concatenate([inverses(half) for half in np.array_split(stack, 2)])


def relative(gaps: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """gaps / sizes, where no gap is no error and an undefined ratio is an infinite one."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.where(gaps == 0, 0.0, gaps / sizes)
    return np.where(np.isnan(ratios), np.inf, ratios)


@dataclass(frozen=True)
class Measure:
    """The views of H, in SI units, that must each hold the tolerance."""

    plain: bool = True
    """H itself. Off for a lossless system, whose poles lie on the imaginary axis."""
    loads: tuple[float, ...] = ()
    """(H + load·I)⁻¹ for each load: siemens for an admittance, ohms for an impedance."""
    nets: tuple[tuple[int, ...], ...] = ()
    """Groups of ports of an admittance whose total capacitance, Im(1ᵀH1)/ω, is kept."""
    block: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    """(outputs, inputs): the plain view is only this block of H."""
    shunted: bool = False
    """Also (H + load·I)⁻¹H: an impedance's pin voltages with each load to ground. A load in series hides a small H."""
    scattering: bool = False
    """The error under a load is instead that of S with the load as its reference: ‖ΔS‖ = 2·load·‖Δ(H + load·I)⁻¹‖."""

    @classmethod
    def terminated(cls, form: str, *, plain: bool = True, nets: tuple[tuple[int, ...], ...] = ()) -> "Measure":
        """The measure of a part that will sit in a circuit: also with 50 Ω, and with 10 kΩ, on all its ports."""
        return cls(plain, nets=nets).with_loads(form, TERMINATIONS_OHM)

    def with_loads(self, form: str, ohms: float | Sequence[float]) -> "Measure":
        """The same measure under other loads, for a response in the form "z" or "y"."""
        resistances = read_loads(ohms)
        if resistances and self.block is not None:
            raise InputError("a deck that keeps its sources has no ports to load: put the loads in the deck")
        if self.scattering:
            # The input's own reference stays, and stays first.
            resistances = tuple(dict.fromkeys([*self.ohms[:1], *resistances]))
        if not (resistances or self.plain):
            raise InputError("a circuit with no loss needs a load: without one, its response is infinite at resonances")
        loads = resistances if form == "z" else tuple(1 / resistance for resistance in resistances)
        return replace(self, loads=loads, shunted=form == "z" and bool(loads))

    @property
    def ohms(self) -> tuple[float, ...]:
        """The loads as resistances."""
        if self.shunted:
            return self.loads
        # Fifteen digits undo the rounding of the two divisions.
        return tuple(float(f"{1 / load:.15g}") for load in self.loads)

    @property
    def description(self) -> str:
        """Under what conditions the error is measured, in words that can follow "the error is 1e-4"."""
        if self.block is not None:
            return "from the deck's sources to its printed values"
        values = [quantity(ohms, "Ω", 4) for ohms in self.ohms]
        loads = f"{', '.join(values[:-1])} or {values[-1]}" if len(values) > 1 else "".join(values)
        if self.scattering:
            return f"in the S-parameters, with a reference of {loads}"
        parts = []
        if self.plain:
            parts.append("unloaded")
        if loads:
            parts.append(f"with {loads} on every port")
        text = " and ".join(parts)
        return f"{text}, and in each net's total capacitance" if self.nets else text

    def to_dict(self) -> dict[str, Any]:
        """The keys that say in a JSON report what was measured."""
        return {"measure": self.description, "loads": list(self.ohms)}

    def views(self, H: np.ndarray) -> list[np.ndarray]:
        """The views of a stack of responses, each a stack itself."""
        views = []
        if self.plain:
            views.append(H if self.block is None else H[:, self.block[0], :][:, :, self.block[1]])
        loaded = [inverses(H + load * np.eye(H.shape[1])) for load in self.loads]
        views += loaded
        if self.shunted:
            with np.errstate(invalid="ignore", over="ignore"):
                views += [inverse @ H for inverse in loaded]
        views += [net_susceptances(H, net)[:, None, None] for net in self.nets]
        return views

    def sizes(self, views: list[np.ndarray]) -> list[np.ndarray]:
        """What the change of each view is divided by, at each frequency."""
        if not self.scattering:
            return [spectral_norms(view) for view in views]
        # S = I − 2·load·G, and GH = I − load·G.
        levels = [0.5 / load for load in self.loads]
        if self.shunted:
            levels += [0.5] * len(self.loads)
        return [np.full(len(view), level) for view, level in zip(views, levels, strict=True)]

    def errors(self, reference: np.ndarray, candidate: np.ndarray) -> np.ndarray:
        """The worst relative error over the views, at each frequency of two stacks of responses."""
        worst = np.zeros(len(reference))
        views = self.views(reference)
        for exact, size, approximate in zip(views, self.sizes(views), self.views(candidate), strict=True):
            with np.errstate(invalid="ignore"):
                worst = np.maximum(worst, relative(spectral_norms(exact - approximate), size))
        return worst
