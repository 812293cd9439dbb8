"""Solves of the original, which refuse a plainly active one early and keep a sound one from being accused."""

import logging
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import InfeasibleError, NotPassiveError
from passivemor.passivity.activity import SLIGHT_GAIN, unavoidable_error
from passivemor.passivity.instability import unstable_pole_near
from passivemor.passivity.point_solver import Solvable
from passivemor.passivity.probe import hertz, probe, read_response, response_with_error
from passivemor.passivity.verdict import activity_text, check_passivity
from passivemor.pencil.operators import SystemOperators
from passivemor.systems.band import Band

logger = logging.getLogger(__name__)

T = TypeVar("T")

SOLVES = 25
"""Frequencies that are tried: four a decade over six decades."""
SOLVES_IF_LARGE = 9
LARGE_ORDER = 100_000
"""From here on a factorization takes seconds, so fewer are made."""
LOWEST_FREQUENCY = 1e-6
"""As a part of the top of a band that starts at 0."""
ERROR_WITHOUT_TOLERANCE = 0.05
"""With an order to meet and no tolerance, an input is refused if no passive model can have a smaller error."""
GATHERED_ORDER = 2000
"""A system up to this order is solved on rank 0, with full pivoting, which gives the tightest bounds on rounding."""
SMALLEST_SCATTERING = 0.1
"""An active response whose norm lies between this and 1 may well be a scattering matrix."""


class Screening:
    """Judges the original by its own response. All methods are collective.

    A large system is solved by its `operators`, on all ranks. Without them it is solved on rank 0.
    """

    def __init__(self, shared: SharedSystem, operators: SystemOperators | None = None) -> None:
        self.shared = shared
        self.frame = shared.frame
        self.operators = operators

    def refuse_if_active(self, band: Band, tol: float | None) -> None:
        """Raise `NotPassiveError` if a few solves in the band show that no passive model can be within `tol`."""
        refusal = self._solving(lambda system: self._first_activity(system, band, tol or ERROR_WITHOUT_TOLERANCE))
        if refusal:
            raise self._with_hint(refusal)

    def confirmed(self, refusal: NotPassiveError) -> InfeasibleError:
        """The refusal of a model of the original, if the original confirms it, or else one that blames no input."""
        # The poles of an impedance are not those of the S that it came from, so the refusal's words may be untrue of S.
        reason = self._reason_from_scattering()
        if reason:
            cause = f"the input is not passive, and no passive model within the tolerance was found: {reason}"
            return NotPassiveError(cause, refusal.point, refusal.unstable)
        if self._solving(lambda system: is_confirmed(system, refusal)):
            return self._with_hint(refusal)
        logger.info("direct solves of the original do not confirm: %s", refusal)
        return InfeasibleError(
            "no passive model was found, though the input may well be passive: its matrices do not show that, and a "
            f"projection of them failed near {hertz(abs(refusal.point.imag))}, where direct solves of the input find "
            "no fault. Give it in a form in which E and [[−A, −B], [C, D]] are semidefinite, as nodal analysis does"
        )

    def _solving(self, work: Callable[[Solvable], T]) -> T:
        """Run `work` on the original, where and in the form in which that is best solved."""
        if self.shared.is_matrix_free:
            return work(self.shared.given)
        if self.operators is not None and self.shared.order > GATHERED_ORDER:
            return work(self.operators)
        whole = self.shared.whole()
        return self.shared.communicator.on_root(lambda: work(whole))  # type: ignore[arg-type]

    def _first_activity(self, system: Solvable, band: Band, limit: float) -> NotPassiveError | None:
        """The refusal for the highest frequency at which every passive model misses by more than `limit`."""
        measure = self.frame.measure
        count = SOLVES if system.order < LARGE_ORDER else SOLVES_IF_LARGE
        logger.info("the matrices do not show passivity: trying %d direct solves in the band", count)
        for omega in np.geomspace(band.top, band.bottom or LOWEST_FREQUENCY * band.top, count):
            H, error = response_with_error(system, 1j * omega)
            reading = read_response(1j * omega, H, error)
            if not reading.active:
                continue
            least_error = unavoidable_error(H[None], measure, self.frame.form)[0]
            if least_error <= limit:
                continue
            cause = activity_text(reading)
            if measure.scattering:
                cause = f"it generates energy at {hertz(omega)}, where |S| = {1 + least_error:.6g}"
            message = f"the input is not passive: {cause}, so no passive model is within {limit:.3g} of it"
            return NotPassiveError(message, reading.point)
        return None

    def _reason_from_scattering(self) -> str | None:
        """Why the scattering matrix that the system was converted from is not passive, if there is one that is not."""
        if not self._was_scattering():
            return None
        whole = self.shared.whole()
        verdict = self.shared.communicator.on_root(lambda: check_passivity(whole))  # type: ignore[arg-type]
        return verdict.reason if verdict.passive is False else None

    def _was_scattering(self) -> bool:
        return self.shared.communicator.any(getattr(self.shared.given, "scattering", None) is not None)

    def _with_hint(self, refusal: NotPassiveError) -> NotPassiveError:
        """The refusal, with a hint if the response is of the size that S-parameters have."""
        if self.shared.is_matrix_free or self.frame.terminals is not None or self._was_scattering():
            return refusal
        reading = self._solving(lambda system: probe(system, 1j * refusal.point.imag))
        if reading.active and SMALLEST_SCATTERING <= reading.size <= 1 + SLIGHT_GAIN:
            refusal.args = (f"{refusal}; if its response is a scattering matrix, give --form s",)
        return refusal


def is_confirmed(system: Solvable, refusal: NotPassiveError) -> bool:
    """Whether solves show the system to generate energy at the refusal's point, or to have an unstable pole near it."""
    if refusal.unstable:
        return unstable_pole_near(system, refusal.point) is not None
    return probe(system, refusal.point).active
