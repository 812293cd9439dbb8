"""The loop of both methods: grow a Krylov space of the sparse original, then make its projection small."""

from collections.abc import Generator

from passivemor.engines.engine import Engine
from passivemor.reduction import budget
from passivemor.reduction.candidate import Step, require_system
from passivemor.reduction.clock import Clock
from passivemor.reduction.krylov.space import open_space
from passivemor.reduction.method import Method
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem


def reduction_steps(
    system: System | MatrixFreeSystem | None,
    method: Method,
    tolerance: float | None,
    engine: Engine,
    solver: str,
    clock: Clock,
    early: bool,
    exact: bool,
) -> Generator[Step, None, None]:
    """The final step and, if `early`, one ahead of it for each stage that has a certified model.

    Collective: rank 0 does the dense work, and all ranks get each step.
    """
    states = engine.communicator.on_root(lambda: require_system(system).order)
    final = method.without_sparse_stage()
    if final is not None:
        yield Step(final.candidate, states, "dense", (), final.reference, final=True)
        return

    with open_space(engine, system, method.band(), solver, clock, exact) as space:
        screened = False
        candidate = None
        while final is None:
            target = method.target(space)

            # 1. Expansion: where the error exceeds the target, Krylov vectors of (pE − A)⁻¹E join the basis P.
            space.expand(target, method.restart(space))

            # 2. Extraction: the intermediate model is the congruence (PᵀEP, PᵀAP, PᵀB, CP, D).
            space.extract()

            # 3. Estimate and test: its residual gives its error over the band, and solves of the original confirm it.
            space.estimate_error(target)
            target = method.target(space)
            wanted = tolerance or target / budget.INTERMEDIATE_SHARE
            space.test_error(target, wanted)

            if not screened and not space.shows_passivity:
                method.screen()
                screened = True

            if early:
                error = space.early_error(target, wanted)
                if error is not None:
                    candidate = method.early_model(space, error)
                if candidate is not None:
                    yield Step(candidate, states, space.solver, tuple(space.history), None, final=False)

            # 4. Truncation or interpolation, within what the intermediate model has left of the tolerance.
            if method.is_due(space):
                space.release()
                final = method.final_model(space)
    yield Step(final.candidate, states, space.solver, tuple(space.history), final.reference, final=True)
