"""What a reduction returns."""

import math
import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from passivemor.engines.threads import one_blas_thread
from passivemor.reduction.record import ReductionRecord
from passivemor.reduction.retruncation import truncate_again
from passivemor.report.summary import summary_rows
from passivemor.report.text import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLAIN_KEYS = (
    *("order", "error", "tolerance", "tolerance_met", "certified", "method", "xi", "radius"),
    *("added_feedthrough", "added_leak", "added_lag", "added_shunt"),
    *("states", "engine", "solver", "ranks", "seconds", "stopped"),
)
"""The attributes that `to_dict` gives as they are."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Result(ReductionRecord):
    """A reduced model that is proved passive, and how it was made.

    `reduce` and `iterate` make it. It prints as a summary, and shows as a table with plots in a notebook.

    Attributes
    ----------
    model : System
        The reduced model, in dense matrices.
    error : float or None
        An estimate of the largest relative error over the band, in the model's measure. It has been tested on the
        original. An early step whose error is not known has ``inf``.
    band : tuple of float or None
        The band in hertz.
    tolerance : float or None
        What was asked; None if an order was asked for instead.
    dropped : object or None
        Set if a slightly active original could be repaired only in a weaker measure, which the model then has. Its
        ``measure`` is the one that was asked for, and its ``error`` decides `tolerance_met`.
    states : int
        The number of states of the original.
    notices : tuple of str
        What the user should know, such as a fallback that was taken.
    stopped : str or None
        Why the work ended before its goal, if it did.
    final : bool
        False for a step of `iterate` that more will follow.
    method, name : str
        The method, ``"auto"`` or ``"zeros"``, and the route that gave this model.
    xi : float
        The shift ξ.
    check : SubspaceCheck or None
        The robustness check of the deflating subspace, if one was used.
    subspace : Subspace or None
        With ``method="zeros"``, the subspace ``U``, ``V``, ``W`` of the original that the model is the projection on.
    interpolation_points, interpolation_directions : numpy.ndarray or None
        With ``method="zeros"``, the points ±σ − ξ/2 at which solves of the original confirm that the model matches it,
        and a direction w for each. There may be none.
    interpolation_sides : tuple of str
        For each of those points, ``"right"`` if Ĥw = Hw there, or ``"left"`` if wᵀĤ = wᵀH.
    added_feedthrough, added_leak, added_lag, added_shunt : float
        The loss that was added to make passivity strict. `error` includes its effect.
    reference : System or None
        The accurate model of moderate size that this one was made from.
    basis : numpy.ndarray or None
        With ``keep_basis``, this rank's rows of the matrix that rebuilds the original's states, in the caller's order:
        x ≈ ``basis @`` the model's state. It is fitted over the band. The tolerance does not apply to it.
    history : tuple
        One record for each stage of the work on the large system.
    engine, solver : str
        What did the sparse work.
    ranks : int
        The number of MPI processes.
    seconds : float
        The time taken; `timings` maps its parts to their seconds.

    Examples
    --------
    >>> result = pm.reduce(pm.gallery.ladder(20), band=(1e6, 1e9), tol=1e-3)
    >>> result.states, result.certified, result.tolerance_met
    (41, True, True)
    """

    def save(self, path: str | os.PathLike[str]) -> tuple[str, ...]:
        """Write the model, with its band and its error estimate.

        Parameters
        ----------
        path : str or os.PathLike
            The suffix names the format: ``.npz``, ``.mat``, ``.sp`` or ``.cir`` (SPICE), or ``.sNp`` (Touchstone).

        Returns
        -------
        tuple of str
            Notices about the file, such as pins that had to be renamed.

        Raises
        ------
        InputError
            If the suffix is unknown, or the file cannot be written. An existing file is then left as it was.

        Examples
        --------
        >>> result = pm.reduce(pm.gallery.ladder(20), band=(1e6, 1e9))
        >>> notices = result.save("rom.npz")
        >>> pm.load("rom.npz").order == result.order
        True
        """
        from passivemor.formats.saving import save

        return save(self.model, path, band=self.band, error=self.error)

    def truncate(self, tol: float | None = None, *, order: int | None = None) -> "Result":
        """Make another model from the intermediate one, with no sparse solve.

        It is a truncation, whichever method made this result. A `basis` is derived from this result's, so it
        rebuilds the states no better than that does.

        Parameters
        ----------
        tol : float, optional
            The largest relative error against the original, over the same band and in the same measure.
        order : int, optional
            Instead of a tolerance: the most states.

        Returns
        -------
        Result
            A new result, which can be truncated again.

        Raises
        ------
        InfeasibleError
            If the intermediate model is not accurate enough for `tol`. For an `order`, a notice says so instead.
        InputError
            If an argument is wrong, or this is an early step, which keeps no intermediate model.

        Examples
        --------
        >>> fine = pm.reduce(pm.gallery.ladder(1000), band=(1e6, 1e10), tol=1e-6)
        >>> rough = fine.truncate(tol=1e-2)
        >>> rough.order < fine.order, rough.tolerance_met
        (True, True)
        """
        with one_blas_thread():
            return truncate_again(self, tol, order)

    def demerit(self) -> tuple[int, float]:
        """A key to sort results by, the best first. It orders them as `is_as_good_as` does."""
        if self.tolerance_met:
            return 0, self.order
        return 1, math.inf if self.error is None else self.error

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain values.

        Returns
        -------
        dict
            What ``passivemor reduce --json`` prints. A complex number is ``[real, imaginary]``.

        Examples
        --------
        >>> pm.reduce(pm.gallery.ladder(20), band=(1e6, 1e9)).to_dict()["band"]
        [1000000.0, 1000000000.0]
        """
        report = {name: getattr(self, name) for name in PLAIN_KEYS}
        report |= {
            "error": known(self.error),
            "candidate": self.name,
            "check": None if self.check is None else self.check.to_dict(),
            "band": self.band and list(self.band),
            "ports": list(self.model.ports),
            "form": self.model.form,
            **self.model.measure.to_dict(),
            "stages": [asdict(stage) | {"point": pairs(stage.point)} for stage in self.history],
            "timings": dict(self.timings),
            "notices": list(self.notices),
        }
        if self.dropped is not None:
            report["dropped"] = {**self.dropped.measure.to_dict(), "error": known(self.dropped.error)}
        if self.interpolation_points is not None and self.interpolation_directions is not None:
            report["interpolation_points"] = pairs(self.interpolation_points)
            report["interpolation_directions"] = pairs(self.interpolation_directions.T)
            report["interpolation_sides"] = list(self.interpolation_sides)
        return report

    def plot(self) -> "Figure":
        """Draw the response and the error over the band.

        The model is drawn over `reference`, if there is one, so nothing large is solved again.

        Returns
        -------
        matplotlib.figure.Figure
            A pyplot figure: a notebook shows it, and so does ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> result = pm.reduce(pm.gallery.ladder(20), band=(1e6, 1e9))
        >>> [axes.get_ylabel() for axes in result.plot().axes]
        ['|Z| (Ω)', 'phase (°)', 'relative error']
        """
        from matplotlib import pyplot

        from passivemor.report.plots import overview_figure

        return overview_figure(self, pyplot.figure)

    def __repr__(self) -> str:
        return table(summary_rows(self))

    def _repr_html_(self) -> str:
        from passivemor.report.page import notebook_view

        return notebook_view(self)


def known(error: float | None) -> float | None:
    """An error as JSON can hold it, which has no infinity."""
    return None if error is None or math.isinf(error) else error


def pairs(values: complex | np.ndarray) -> list[Any]:
    """Complex numbers as [real, imaginary]."""
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()
