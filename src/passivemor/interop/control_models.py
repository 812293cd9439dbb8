"""python-control's `StateSpace`, which has no matrix E."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from passivemor.errors import InfeasibleError, InputError
from passivemor.interop.optional import library, system_of
from passivemor.result import Result
from passivemor.systems.balancing import equilibrate
from passivemor.systems.descriptor import System
from passivemor.systems.standard import to_standard

MOST_STATES = 5000
"""A dense matrix of this order takes 200 MB."""
SYMMETRY_ROUNDING = 1e-14
LEAST_EIGENVALUE = 1e-8
"""Of the equilibrated E. Its inverse square root then loses no more than four digits."""


def to_control(model: System | Result) -> Any:
    """Convert a model to python-control.

    Parameters
    ----------
    model : System or Result
        With at most 5,000 states.

    Returns
    -------
    control.StateSpace
        In continuous time, with the same response. Its signals are named after the ports, such as ``i_p1``.

    Raises
    ------
    InfeasibleError
        If the response grows with frequency, which a ``StateSpace`` cannot hold. `to_pymor` can.

    Examples
    --------
    >>> rc = pm.to_control(pm.System(A=-0.5, B=1.0, E=2.0))
    >>> round(float(rc.dcgain()), 9), rc.dt
    (2.0, 0)
    """
    control = library("control", "control")
    system = system_of(model)
    if system.order > MOST_STATES:
        raise InputError(f"python-control holds dense matrices, so {system.order:,} states are too many: reduce first")
    standard = without_mass_matrix(system.to_dense())
    return control.ss(standard.A, standard.B, standard.C, standard.D, dt=0, **signal_names(system))


def signal_names(system: System) -> dict[str, list[str]]:
    """Names for the inputs and the outputs, unless they would not be distinct."""
    # python-control reserves the dot for a subsystem's signals.
    names = [port.replace(".", "_") for port in system.ports]
    if len(set(names)) < len(names):
        return {}
    currents = [f"i_{name}" for name in names]
    voltages = [f"v_{name}" for name in names]
    if system.form == "z":
        return {"inputs": currents, "outputs": voltages}
    return {"inputs": voltages, "outputs": currents}


def without_mass_matrix(system: System) -> System:
    """A realization with E = I. For E ≻ 0 it is a congruence, so a form that shows passivity still does."""
    d = equilibrate(system.E)
    E = system.E * d[:, None] * d
    values, vectors = np.linalg.eigh((E + E.T) / 2)
    is_symmetric = abs(E - E.T).max(initial=0) <= SYMMETRY_ROUNDING
    if is_symmetric and values.min(initial=1) > LEAST_EIGENVALUE:
        # TᵀET = I
        T = d[:, None] * (vectors / np.sqrt(values)) @ vectors.T
        return System(T.T @ system.A @ T, T.T @ system.B, system.C @ T, system.D)
    standard, degree = to_standard(system)
    if degree:
        raise InfeasibleError(
            "the response grows with frequency, which a python-control StateSpace cannot hold, as it has no matrix E; "
            "to_pymor keeps E"
        )
    return standard


def from_control(model: Any, *, ports: Sequence[str] | None = None, form: str = "z", z0: float | None = None) -> System:
    """Convert a model from python-control.

    Parameters
    ----------
    model : control.StateSpace or control.TransferFunction
        In continuous time, with as many outputs as inputs.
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
        If the model is in discrete time, or has no state-space form.

    Examples
    --------
    >>> import control
    >>> pm.from_control(control.tf([1, 3], [1, 1])).transfer(0).real
    array([[3.]])
    """
    control = library("control", "control")
    if not isinstance(model, control.StateSpace | control.TransferFunction):
        raise InputError(f"a python-control StateSpace or TransferFunction is needed, not a {type(model).__name__}")
    if model.isdtime(strict=True):
        raise InputError("the model is in discrete time; only continuous time can be reduced")
    try:
        model = control.ss(model)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"python-control cannot give this model as a state space: {error}") from None
    return System(*(np.array(M) for M in (model.A, model.B, model.C, model.D)), ports=ports, form=form, z0=z0)
