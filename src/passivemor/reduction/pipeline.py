"""How `reduce` works, for both methods: a Krylov space of the sparse original, then a small model of its projection.

    original H  →  basis P  →  intermediate model Hₖ  →  result Ĥ

The original is E x′ = A x + B u, y = C x + D u. budget.py shares the tolerance between the two approximations.
`pm.reduce` and `pm.iterate` in api.py run this loop. One round of it is a *stage*, and a model that it yields is a
*step*. A call that is marked *collective* must be made by all MPI ranks together.
"""

from collections.abc import Generator

from passivemor.engines.engine import Engine
from passivemor.engines.shared_system import SharedSystem
from passivemor.passivity.recognition import EnergyForm, in_energy_form_across
from passivemor.pencil.subspace import Subspace
from passivemor.reduction import budget
from passivemor.reduction.clock import Clock
from passivemor.reduction.interpolation.method import InterpolationMethod
from passivemor.reduction.krylov.space import open_space
from passivemor.reduction.method import Method
from passivemor.reduction.record import ReductionRecord
from passivemor.reduction.recorder import Recorder
from passivemor.reduction.request import Request, RunOptions
from passivemor.reduction.truncation.method import TruncationMethod


def reduction_steps(
    given: SharedSystem, request: Request, options: RunOptions
) -> Generator[ReductionRecord, None, None]:
    """The final model and, if the caller watches, one ahead of it after each stage that has a certified model.

    Watching does not change the final model. Collective: rank 0 does the dense work, and all ranks get each step.
    """
    clock = Clock()
    engine = Engine.choose(options.engine, given.communicator)

    # A congruence keeps passivity if E and the symmetric part of [[−A, −B], [C, D]] are semidefinite. Weighting the
    # equations may bring that about. But a subspace that the caller gives belongs to the caller's own equations.
    has_subspace = given.communicator.broadcast(isinstance(request.zeros, Subspace))
    form = EnergyForm(given) if has_subspace else in_energy_form_across(given)
    original = form.system

    method: Method
    if request.method == "zeros":
        method = InterpolationMethod(original, request, clock)
    else:
        method = TruncationMethod(original, request, clock)
    recorder = Recorder(form, request, options, engine, clock)

    final = method.without_sparse_stage()
    if final is not None:
        yield recorder.final(final, None)
        return

    # Krylov–Schur needs exact solves. A projection does not: its error is quadratic in theirs.
    exact_solves = request.method == "zeros"
    with open_space(engine, original, method.band(), options.solver, clock, exact_solves) as space:
        screened = False
        early = None
        while final is None:
            # 1. Expansion. At points p where the error is too large, P takes in K⁻¹B, (K⁻¹E)K⁻¹B, ... for K = pE − A.
            target = method.target(space)
            space.expand(target, method.restart(space))

            # 2. Extraction. The intermediate model is the congruence Hₖ = (PᵀEP, PᵀAP, PᵀB, CP, D).
            space.extract()

            # 3. Estimate. Its error over the band goes with the square of its residual r = B − (sE − A)Px.
            space.estimate_error(target)

            # 4. Test. An estimate that meets the target must hold on the original: H − Hₖ = r̃ᵀ(sE − A)⁻¹r,
            #    where r̃ is the residual of the transposed system.
            target = method.target(space)  # It depends on the model's order and error, which have just changed.
            # With an order to meet there is no tolerance, and the error that the target was made for stands in.
            tolerance = request.tolerance or target / budget.INTERMEDIATE_SHARE
            space.test_error(target, tolerance)

            # A projection that does not show passivity may come from an original that generates energy.
            if not space.shows_passivity and not screened:
                method.screen(space)
                screened = True

            # A caller who watches gets a quick model of this stage, or the last one again if little has been gained.
            if options.watched:
                error = space.early_error(target, tolerance)  # It is infinite if no test could tell.
                is_new = error is not None
                if error is not None:
                    early = method.early_model(space, error)
                if early is not None:
                    yield recorder.early(early, space, is_new=is_new)

            # 5. Truncation, or interpolation at spectral zeros. Ĥ gets what Hₖ has left of the tolerance.
            if method.is_due(space):
                space.release()
                final = method.final_model(space)
        record = recorder.final(final, space)
    yield record
