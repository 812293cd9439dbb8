"""pyMOR's `LTIModel`, `PHLTIModel` and `SecondOrderModel`."""

from collections.abc import Sequence
from typing import Any

import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.interop.optional import library, system_of
from passivemor.result import Result
from passivemor.systems.descriptor import System, real_matrix
from passivemor.systems.energy_form import weighted_by_energy
from passivemor.systems.second_order import SecondOrder


def to_pymor(model: System | Result) -> Any:
    """Convert a model to pyMOR.

    Parameters
    ----------
    model : System or Result

    Returns
    -------
    pymor.models.iosys.LTIModel
        With copies of the same matrices, sparse or dense.

    Examples
    --------
    >>> pm.to_pymor(pm.gallery.rlc_circuit(5)).order
    10
    """
    system = system_of(model)
    matrices = (system.A, system.B, system.C, system.D, system.E)
    copies = [sparse.csc_matrix(M) if sparse.issparse(M) else M.copy() for M in matrices]
    return library("pymor.models.iosys", "pymor").LTIModel.from_matrices(*copies)


def from_pymor(
    model: Any, *, mu: Any = None, ports: Sequence[str] | None = None, form: str = "z", z0: float | None = None
) -> System:
    """Convert a model from pyMOR. An LTIModel keeps its matrices; the others are weighted so that E holds the energy.

    Parameters
    ----------
    model : LTIModel, PHLTIModel or SecondOrderModel
        In continuous time. A second-order model is passive as a rule only with velocities as outputs: give ``Cv``,
        and a ``Cp`` of zeros.
    mu : optional
        The values of the model's parameters, if it has any.
    ports : sequence of str, optional
        The ports' names.
    form : {"z", "y", "s"}
        Whether the response is an impedance, an admittance or a scattering matrix, as for `System`.
    z0 : float, optional
        The reference resistance of a scattering matrix: 50 Ω by default.

    Returns
    -------
    System

    Raises
    ------
    InputError
        If the model is in discrete time, or its parameters have no values.

    Examples
    --------
    A mass on a spring with a damper, from the force to the velocity:

    >>> from pymor.models.iosys import SecondOrderModel
    >>> one = np.ones((1, 1))
    >>> model = SecondOrderModel.from_matrices(M=one, E=0.1 * one, K=4 * one, B=one, Cp=0 * one, Cv=one)
    >>> pm.check_passivity(pm.from_pymor(model)).passive
    True
    """
    models = library("pymor.models.iosys", "pymor")
    if not isinstance(model, models.LTIModel | models.SecondOrderModel):
        raise InputError(f"a pyMOR LTIModel, PHLTIModel or SecondOrderModel is needed, not a {type(model).__name__}")
    if model.sampling_time:
        raise InputError("the model is in discrete time; only continuous time can be reduced")
    if model.parametric and mu is None:
        raise InputError(f"the model has the parameters {', '.join(model.parameters)}: give their values as mu")
    mu = None if mu is None else model.parameters.parse(mu)
    notices: list[str] = []
    to_matrix = library("pymor.algorithms.to_matrix", "pymor").to_matrix
    if isinstance(model, models.SecondOrderModel):
        operators = {name: to_matrix(getattr(model, name), mu=mu) for name in ("M", "E", "K", "B", "Cp", "Cv")}
        structure = SecondOrder(*(sparse.csr_array(real_matrix(name, M)) for name, M in operators.items()))
        matrices = structure.first_order(to_matrix(model.D, mu=mu))
        notices.append(structure.notice())
    else:
        Q = to_matrix(model.Q, mu=mu) if isinstance(model, models.PHLTIModel) else None
        matrices = weighted_by_energy(System(*model.to_abcde_matrices(mu=mu)), Q, notices)
    return System(*matrices, ports=ports, form=form, z0=z0, notices=notices)
