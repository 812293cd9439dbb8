"""From a method's models to the records that the caller gets."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from passivemor.engines.engine import Engine
from passivemor.errors import InfeasibleError
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.recognition import EnergyForm
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov.space import KrylovSpace
from passivemor.reduction.method import FinalModel
from passivemor.reduction.record import DroppedMeasure, ReductionRecord, TruncationSource, dropped_measure
from passivemor.reduction.request import Request, RunOptions
from passivemor.reduction.state_map import fit_state_map


class Recorder:
    """Checks each model once more as it stands, and adds the facts of the run. Collective."""

    def __init__(self, form: EnergyForm, request: Request, options: RunOptions, engine: Engine, clock: Clock) -> None:
        self.form = form
        self.original = form.system
        self.communicator = form.system.communicator
        self.request = request
        self.options = options
        self.engine = engine
        self.clock = clock
        self._early_basis: np.ndarray | None = None

    def early(self, candidate: Candidate, space: KrylovSpace, is_new: bool) -> ReductionRecord:
        """A step that more will follow. Unless it `is_new`, its model is that of the last step."""
        if is_new and self.options.keep_basis:
            self._early_basis = self._basis_in(space, candidate)
        record = self._record(candidate, space, final=False, basis=self._early_basis)
        asked = self.original.frame.measure
        return record if record.model.measure == asked else replace(record, dropped=DroppedMeasure(asked, math.inf))

    def final(self, final: FinalModel, space: KrylovSpace | None) -> ReductionRecord:
        """The last step."""
        self._early_basis = None
        basis = self._final_basis(final, space) if self.options.keep_basis else None
        solver_notices = tuple(space.opened.notices) if space else ()
        source = TruncationSource(final.reference_error, self.original.frame.notices, solver_notices, self.request.xi)
        record = self._record(final.candidate, space, final=True, basis=basis, reference=final.reference, source=source)
        dropped = self.communicator.on_root(lambda: dropped_measure(record))
        return replace(record, dropped=dropped)

    def _record(self, candidate: Candidate, space: KrylovSpace | None, **more: Any) -> ReductionRecord:
        if not self.communicator.on_root(lambda: shows_passivity(candidate.model)):
            raise InfeasibleError("rounding left no model whose form proves its passivity")
        made = {field.name: getattr(candidate, field.name) for field in fields(candidate)}
        made["notices"] = tuple(dict.fromkeys([*self.original.frame.notices, *candidate.notices]))
        if candidate.subspace is not None and self.form.weights is not None:
            # UᵀE for the weighted equations is (weights·U)ᵀE for the caller's.
            weights = self.original.for_caller(self.form.weights[:, None])
            made["subspace"] = replace(candidate.subspace, U=weights * candidate.subspace.U)
        return ReductionRecord(
            **made,
            method=self.request.method,
            states=self.original.order,
            band=self.request.band,
            tolerance=self.request.tolerance,
            engine=self.engine.name,
            solver=space.solver if space else "dense",
            ranks=self.communicator.size,
            seconds=self.clock.elapsed(),
            history=tuple(space.history) if space else (),
            timings=dict(self.clock.timings),
            **more,
        )

    def _final_basis(self, final: FinalModel, space: KrylovSpace | None) -> np.ndarray:
        reference = final.reference
        candidate = final.candidate
        if space is not None and not final.ignores_space:
            return self._basis_in(space, candidate)
        if reference is None:
            # The caller gave the subspace, and the model is the projection on it.
            assert candidate.subspace is not None
            return self.original.own_rows(candidate.subspace.V)
        whole = self.communicator.only_on_root(lambda: fit_state_map(reference, candidate.model, self.request.band))
        return self.form.in_given_states(self.original.scatter(whole))

    def _basis_in(self, space: KrylovSpace, candidate: Candidate) -> np.ndarray:
        """This rank's rows of P·T, where T gives the intermediate model's states from the candidate's."""
        state_map = self.communicator.only_on_root(lambda: fit_state_map(space.resolvent, candidate.model, space.band))
        return self.form.in_given_states(space.lift_to_caller(state_map))
