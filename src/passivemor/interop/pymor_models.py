"""pyMOR's `LTIModel` and `PHLTIModel`."""

from collections.abc import Sequence
from typing import Any

import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.formats.energy_form import weighted_by_energy
from passivemor.interop.optional import library, system_of
from passivemor.result import Result
from passivemor.systems.descriptor import System


def to_pymor(model: System | Result) -> Any:
    """A pyMOR `LTIModel` with the same matrices, sparse or dense."""
    system = system_of(model)
    matrices = (system.A, system.B, system.C, system.D, system.E)
    copies = [sparse.csc_matrix(M) if sparse.issparse(M) else M.copy() for M in matrices]
    return library("pymor.models.iosys", "pymor").LTIModel.from_matrices(*copies)


def from_pymor(model: Any, *, mu: Any = None, ports: Sequence[str] | None = None, form: str = "z") -> System:
    """The system of a continuous-time `LTIModel`, at the parameter values `mu` if it has parameters.

    A `PHLTIModel` is multiplied by Qᵀ, so that its form shows its passivity.
    """
    models = library("pymor.models.iosys", "pymor")
    if not isinstance(model, models.LTIModel):
        raise InputError(f"a pyMOR LTIModel or PHLTIModel is needed, not a {type(model).__name__}")
    if model.sampling_time:
        raise InputError("the model is in discrete time; only continuous time can be reduced")
    if model.parametric and mu is None:
        raise InputError(f"the model has the parameters {', '.join(model.parameters)}: give their values as mu")
    mu = None if mu is None else model.parameters.parse(mu)
    system = System(*model.to_abcde_matrices(mu=mu))
    notices: list[str] = []
    to_matrix = library("pymor.algorithms.to_matrix", "pymor").to_matrix
    Q = to_matrix(model.Q, mu=mu) if isinstance(model, models.PHLTIModel) else None
    return System(*weighted_by_energy(system, Q, notices), ports=ports, form=form, notices=notices)
