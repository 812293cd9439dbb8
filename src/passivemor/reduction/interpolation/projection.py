"""The paper's check and its projections, on bases that a user gives. Each model has E = I, and the energy xᵀx/2.

Theorem 4. If S(s) [U; V; W] = [EV; −EᵀU; 0] (R − sI), R has its eigenvalues σ in the right half plane, and
X̂ = −UᵀEV ≻ 0, then M̂ = {(UᵀEV)⁻¹UᵀAV, (UᵀEV)⁻¹UᵀB, CV, D} is passive:

    W(X̂, M̂) = [W, −I]ᵀ (D + Dᵀ) [W, −I] ⪰ 0.

Theorem 5. For each Rr = σr, it has Ĥ(σ)Wr = H(σ)Wr and (Wr)ᵀĤ(−σ) = (Wr)ᵀH(−σ).

Theorem 6. With S_ξ for S, the points are ±σ − ξ/2, and W(X̂, M̂) ⪰ ξ diag(X̂, I): the radius is at least ξ/2.

Theorem 7. If X is a certificate of M, any V and U = −XV give a model with the certificate VᵀXᵀEV.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from passivemor.engines.shared_system import SharedSystem, communicator_of
from passivemor.errors import InfeasibleError, InputError
from passivemor.passivity.bases import read_bases, read_feedthrough, require_system
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.products import SharedProducts, SystemProducts
from passivemor.passivity.projection import normalized, project_on
from passivemor.passivity.recognition import in_energy_form
from passivemor.passivity.robustness import SubspaceCheck, robustness_check
from passivemor.pencil.subspace import Subspace
from passivemor.ranks.communicator import Communicator
from passivemor.reduction.candidate import Candidate
from passivemor.reduction.interpolation.lossy import with_loss
from passivemor.reduction.loss import Loss
from passivemor.systems.arguments import real_matrix, require_shape
from passivemor.systems.balancing import power_of_two
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem
from passivemor.systems.second_order import second_order_in
from passivemor.systems.shift import read_shift


@dataclass(frozen=True)
class GivenBases:
    """The validated arguments of a check or a projection."""

    original: SharedSystem
    U: np.ndarray
    V: np.ndarray
    W: np.ndarray
    D: np.ndarray | None
    loss: Loss = Loss()

    @classmethod
    def read(cls, system: Any, communicator: Communicator, U: Any, V: Any, W: Any, D: Any, like: Any) -> "GivenBases":
        """The bases of a system or, `like` a result, of the system as that reduction changed it. Collective."""
        loss = Loss()
        if like is not None:
            if not isinstance(like, Candidate) or like.subspace is None:
                raise InputError('like must be a result of method="zeros" that has a subspace, and is no truncation')
            loss = Loss(feedthrough=like.added_feedthrough, leak=like.added_leak, shunt=like.added_shunt)
            D = like.model.D if D is None else D
            system = in_energy_form(system) if is_rewritten(system) else system
        if D is not None and W is None:
            raise InputError("a model with another feedthrough D needs W as well")
        original = SharedSystem.of(system, communicator)
        return cls(original, *read_bases(original, U, V, W), read_feedthrough(original, D), loss)

    @property
    def system(self) -> SystemProducts:
        """The system that the bases belong to."""
        return with_loss(SharedProducts(self.original), self.loss)

    def projection(self) -> System | None:
        """The projected model, or None unless X̂ is positive definite. Collective."""
        columns = self.W.shape[1]
        subspace = normalized(self.system, Subspace(self.U, self.V, self.W, np.zeros((columns, columns))))
        if subspace is None:
            return None
        return self.original.frame.with_matrices(*project_on(self.system, subspace, self.D).model)


def is_rewritten(system: Any) -> bool:
    """Whether `reduce` changes a system's states, as it does for a second-order one. Its subspace belongs to those."""
    if not isinstance(system, System) or system.local or system.terminals is not None or not system.order:
        return False
    found = second_order_in(system)
    return bool(found and found.reciprocal())


def check_subspace(
    system: System | MatrixFreeSystem, U: Any, V: Any, W: Any, xi: float = 0.0, *, D: Any = None, like: Any = None
) -> SubspaceCheck:
    """Decide from the residuals of (U, V, W) in the shifted pencil whether `project_subspace` gives a passive model.

    The test is sufficient, not necessary, and at ξ = 0 it certifies nothing. It says nothing about accuracy.
    The system need not be passive.

    Parameters
    ----------
    system : System or MatrixFreeSystem
        The original, which may be large and sparse. If it is distributed, the call is collective.
    U, V : array_like
        Real, with a row for each of this rank's states and a column for each basis vector.
    W : array_like
        Real, with a row for each port.
    xi : float, optional
        The shift ξ.
    D : array_like, optional
        The model's feedthrough, if it is not the system's.
    like : Result, optional
        A result of ``method="zeros"`` for this system. The system then gets the loss that the result added to it, and
        ξ and D default to the result's. With the result's own subspace, that repeats its check.

    Returns
    -------
    SubspaceCheck
        It is true if the model is certified. Its ``bound`` is then a lower bound on the passivity radius.

    Raises
    ------
    InputError
        If a basis is complex or has the wrong shape, or ξ is negative.

    References
    ----------
    Section 6 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> circuit = pm.gallery.rlc_circuit()
    >>> found = pm.reduce(circuit, method="zeros", order=4, xi=0.5).subspace
    >>> U, V, W = found.U, found.V, found.W
    >>> round(pm.check_subspace(circuit, U, V, W, xi=0.5).bound, 6)
    0.25
    >>> pm.check_subspace(circuit, U, V, 2 * W, xi=0.5).certified
    False

    A circuit is regularized first. Its result knows how:

    >>> grid = pm.gallery.power_grid(8)
    >>> result = pm.reduce(grid, band=(1e6, 1e10), method="zeros")
    >>> found = result.subspace
    >>> pm.check_subspace(grid, found.U, found.V, found.W, like=result).certified
    True
    """
    xi = read_shift(xi)
    if W is None:
        raise InputError("W is not a matrix of numbers")
    with communicator_of(system, None).guarded() as communicator:
        bases = GivenBases.read(system, communicator, U, V, W, D, like)
        if like is not None and not xi:
            xi = like.xi
        # The verdict does not depend on the bases' size, but their squares must not overflow.
        peaks = [abs(basis).max(initial=0) for basis in (bases.U, bases.V, bases.W)]
        largest = communicator.max(peaks).max()
        unit = power_of_two(largest) if 0 < largest < np.inf else 1.0
        check = robustness_check(bases.system, bases.U / unit, bases.V / unit, bases.W / unit, xi, bases.D)
    for delta in (check.delta_U, check.delta_V, check.delta_W):
        if delta is not None:
            delta *= unit
    return check


def project_subspace(
    system: System | MatrixFreeSystem, U: Any, V: Any, W: Any = None, *, D: Any = None, like: Any = None
) -> System:
    """Project on a deflating subspace: {(UᵀEV)⁻¹UᵀAV, (UᵀEV)⁻¹UᵀB, CV, D}.

    The model is passive if `check_subspace` certifies the bases.

    Parameters
    ----------
    system : System or MatrixFreeSystem
        The original, which may be large and sparse. If it is distributed, the call is collective.
    U, V : array_like
        Real, with a row for each of this rank's states and a column for each basis vector.
    W : array_like, optional
        Real, with a row for each port. It is needed only with `D` or `like`.
    D : array_like, optional
        Another feedthrough for the model, which keeps its interpolation conditions at the spectral zeros.
    like : Result, optional
        As for `check_subspace`. With the result's own subspace, that gives its model again.

    Returns
    -------
    System
        The model, with E = I, in coordinates where the symmetric part of X̂ = −UᵀEV is I.

    Raises
    ------
    InputError
        If a basis is complex or has the wrong shape, or `D` comes without `W`.
    InfeasibleError
        If X̂ is not positive definite.

    References
    ----------
    Theorems 4 to 6 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> circuit = pm.gallery.rlc_circuit()
    >>> zeros = pm.spectral_zeros(circuit, 1, near=0)
    >>> model = pm.project_subspace(circuit, zeros.U, zeros.V)
    >>> model.order, np.allclose(model.transfer(zeros.values[0]), circuit.transfer(zeros.values[0]))
    (1, True)
    """
    with communicator_of(system, None).guarded() as communicator:
        model = GivenBases.read(system, communicator, U, V, W, D, like).projection()
    if model is None:
        raise InfeasibleError("X̂ = −UᵀEV is not positive definite, so these bases give no passive model")
    return model


def project(system: System, V: Any, X: Any = None) -> System:
    """Project onto any V with U = −XV, where X is a certificate: EᵀX = XᵀE ⪰ 0 and W(X, M) ⪰ 0.

    The model inherits the certificate, and any margin that X has.

    Parameters
    ----------
    system : System
        A passive system, which may be large and sparse.
    V : array_like
        Real, with a row for each state and independent columns.
    X : array_like, optional
        The certificate. The default X = I is the congruence, for a system whose form shows its passivity.

    Returns
    -------
    System
        The model, with E = I, whose form shows its passivity.

    Raises
    ------
    InputError
        If VᵀXᵀEV is not positive definite, or a shape is wrong.
    InfeasibleError
        If the model is not passive, which shows that X is no certificate.

    References
    ----------
    Theorem 7 of P. Benner, P. Goyal and P. Van Dooren, Parameterized Interpolation of Passive Systems,
    SIAM J. Matrix Anal. Appl. 45(2), 2024.

    Examples
    --------
    >>> model = pm.project(pm.gallery.random_port_hamiltonian(6, 2), np.eye(6, 3))
    >>> model.order, pm.check_passivity(model).passive
    (3, True)
    """
    require_system(system)
    with communicator_of(system, None).guarded() as communicator:
        V = communicator.alone(lambda: real_matrix("V", V))
        bases = GivenBases.read(system, communicator, -V, V, W=None, D=None, like=None)
        if X is not None:
            if bases.original.is_distributed:
                raise InputError("a distributed system takes no X; give U = −XV to `project_subspace` instead")
            X = real_matrix("X", X)
            require_shape("X", X, (system.order, system.order), "like A")
            bases = replace(bases, U=-(X @ bases.V))
        model = bases.projection() if bases.V.shape[1] <= system.order else None
    if model is None:
        raise InputError("VᵀXᵀEV is not positive definite: V must have independent columns, on which EᵀX is positive")
    if not shows_passivity(model):
        name = "the identity" if X is None else "X"
        raise InfeasibleError(f"{name} is not a certificate of this system: the projected model fails W(X̂, M̂) ⪰ 0")
    return model
