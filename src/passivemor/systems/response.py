"""The response of a small dense system at many frequencies at once."""

from copy import copy

import numpy as np
import scipy.sparse as sparse

from passivemor.deadline import checkpoint
from passivemor.errors import InputError
from passivemor.systems.balancing import pencil_scale, perturbed, scale_matrix
from passivemor.systems.descriptor import Matrix, System, dense
from passivemor.systems.measure import Measure, inverses, net_susceptances
from passivemor.systems.modes import Modes, chunks, finite_poles, times

REFINEMENTS = 3
"""A point that these steps do not mend is solved by LU."""
CHEAP_OPERATIONS = 1e7
"""Up to this product of the points and the squared order, every point is refined or probed."""
FEW_PORTS = 3
"""With so few ports, refining them all costs no more than probing a mixture of them."""
STRIDE = 4
"""Beyond that cost, one point in so many is probed, as rounding varies no faster than the response does."""
SECOND_CENTER = 1.37
"""An unstable system may have a pole at the very center that was asked for. The center then moves by this factor."""
BACKWARD_ERROR = 2e-15
"""A residual this small beside its terms is as good as a direct solve's."""
SPARSE_SHARE = 0.03
"""With no more than this share of its entries set, a large matrix multiplies faster as a sparse one."""
FEWEST_SPARSE_STATES = 100
SINGULAR_GAIN = 1e-13
"""H(σ) counts as singular in the directions with this share of its largest singular value."""


class Resolvent:
    """(sE − A)⁻¹B for many s, from the modes of M = σ(σE − A)⁻¹E:

        (sE − A)⁻¹ = (I + zM)⁻¹ (σE − A)⁻¹,    z = s/σ − 1.

    A state without a column in E has none in M either. It needs no mode, as it follows from the others.

    That form alone loses digits far from σ, so solutions are refined against E and A where they need it.
    """

    def __init__(self, system: System, center: float, accuracy: float = 1e-12) -> None:
        """`center` is σ > 0, in rad/s, amid the frequencies that will be asked for. `accuracy` is relative."""
        self.system = system.to_dense()
        self.accuracy = accuracy
        self._loaded_poles: dict[float, np.ndarray] = {}
        try:
            self._decompose(center)
        except np.linalg.LinAlgError:
            try:
                self._decompose(SECOND_CENTER * center)
            except np.linalg.LinAlgError:
                raise InputError("the pencil sE − A is singular, so the system has no response") from None

    def _decompose(self, center: float) -> None:
        system = self.system
        self.center = center
        self._scale = pencil_scale(system, center)
        E = scale_matrix(self._scale, system.E, self._scale)
        A = scale_matrix(self._scale, system.A, self._scale)
        self._E = for_products(E)
        self._A = for_products(A)
        self._B = system.B * self._scale[:, None]
        self._C = system.C * self._scale
        self._D = system.D

        inverse = np.linalg.inv(center * E - A)
        self._is_dynamic = E.any(axis=0)
        self._M = center * inverse @ E[:, self._is_dynamic]
        self._states_at_center = inverse @ self._B
        self._modes = Modes.of(self._M[self._is_dynamic])
        self._to_modes = self._modes.left @ inverse[self._is_dynamic]
        self._to_algebraic = inverse[~self._is_dynamic]
        self._M_algebraic = self._M[~self._is_dynamic]

    def with_accuracy(self, accuracy: float) -> "Resolvent":
        """The same decomposition, refined to another accuracy."""
        other = copy(self)
        other.accuracy = accuracy
        return other

    def with_measure(self, measure: Measure) -> "Resolvent":
        """The same decomposition, for the system under another measure."""
        other = copy(self)
        other.system = copy(self.system)
        other.system.measure = measure
        return other

    def perturbed(self, seed: int) -> "Resolvent":
        """That of the matrices changed in their last digit. It keeps the modes, and refines against the change."""
        random = np.random.default_rng(seed)
        other = copy(self)
        other._A = perturbed(self._A, random)
        other._B = perturbed(self._B, random)
        other._C = perturbed(self._C, random)
        other._D = perturbed(self._D, random)
        other._E = perturbed(self._E, random)
        return other

    @property
    def poles(self) -> np.ndarray:
        """The finite poles, in rad/s. Rounding may leave an infinite one among them, far out."""
        return finite_poles(self._modes.values, self.center)

    def loaded_poles(self, load: float) -> np.ndarray:
        """The finite poles of (H + load·I)⁻¹. With no load, they are the zeros of H."""
        if load not in self._loaded_poles:
            checkpoint()
            gain = self._C @ self._states_at_center + self._D + load * np.eye(len(self._C))
            feedback = np.linalg.lstsq(gain, self._C @ self._M, rcond=SINGULAR_GAIN)[0]
            closed_loop = (self._M - self._states_at_center @ feedback)[self._is_dynamic]
            self._loaded_poles[load] = finite_poles(np.linalg.eigvals(closed_loop), self.center)
        return self._loaded_poles[load]

    def transfer(self, s: np.ndarray) -> np.ndarray:
        """H(s) at each point, with the shape (points, ports, ports)."""
        return self.observed(s, np.zeros((0, self.system.order)), with_outputs=True)

    @np.errstate(invalid="ignore", over="ignore")
    def observed(self, s: np.ndarray, rows: np.ndarray, with_outputs: bool = False) -> np.ndarray:
        """rows·(sE − A)⁻¹B at each point, with the shape (points, rows, ports). `with_outputs` puts H(s) on top."""
        s = np.asarray(s, dtype=complex)
        ports = len(self._C)
        rows = np.vstack([self._C, rows * self._scale])
        is_cheap = len(s) * self.system.order**2 <= CHEAP_OPERATIONS
        if not len(s) or (is_cheap and ports <= FEW_PORTS):
            seen = self._refined(rows, s, self._B)
        else:
            seen = self._unrefined(rows, s)
            points = np.arange(len(s))
            probed = points if is_cheap else np.append(points[:-1:STRIDE], points[-1])
            # A point is rough if a probe on either side of it is.
            is_rough = np.interp(points, probed, self._is_rough(s[probed], seen[probed, :ports])) > 0
            seen[is_rough] = self._refined(rows, s[is_rough], self._B)
        seen[:, :ports] += self._D
        return seen if with_outputs else seen[:, ports:]

    def _unrefined(self, rows: np.ndarray, s: np.ndarray) -> np.ndarray:
        """rows·(sE − A)⁻¹B from the modes alone, at a cost for each point that is linear in the order."""
        z = s / self.center - 1
        modes = self._modes
        dynamic = rows[:, self._is_dynamic]
        algebraic = rows[:, ~self._is_dynamic]
        if not algebraic.any():
            return modes.sandwich(dynamic @ modes.right, z, self._to_modes @ self._B)
        both = np.vstack([dynamic, algebraic @ self._M_algebraic])
        direct, through = np.split(modes.sandwich(both @ modes.right, z, self._to_modes @ self._B), 2, axis=1)
        return np.asarray(direct - z[:, None, None] * through + algebraic @ (self._to_algebraic @ self._B))

    def _is_rough(self, s: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Where the unrefined C(sE − A)⁻¹B misses the accuracy. Refining one mixture of the ports shows that."""
        ports = len(self._C)
        mixture = np.cos(np.arange(ports) ** 2 + 1.0)[:, None]  # Fixed, and without a pattern that ports could share.
        misses = outputs @ mixture - self._refined(self._C, s, self._B @ mixture)
        miss = abs(misses).max(axis=(1, 2))
        H = outputs + self._D
        is_fine = miss <= self.accuracy * abs(H @ mixture).max(axis=(1, 2))

        # A net's capacitance or a load can bring out a part of H that is far smaller than the whole.
        for net in self.system.measure.nets:
            is_fine &= miss <= self.accuracy * abs(net_susceptances(H, net))
        for load in self.system.measure.loads:
            doubtful = is_fine & (miss > self.accuracy * load)
            loaded_misses = inverses(H[doubtful] + load * np.eye(ports)) @ misses[doubtful]
            is_fine[doubtful] = abs(loaded_misses).max(axis=(1, 2)) <= self.accuracy
        return np.asarray(~is_fine)

    def _refined(self, rows: np.ndarray, s: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """rows·(sE − A)⁻¹·inputs, as accurate as a direct solve."""
        width = inputs.shape[1]
        seen = np.empty((len(s), len(rows), width), dtype=complex)
        for chunk in chunks(len(s), inputs.size):
            checkpoint()
            side_by_side = times(rows, self._states(s[chunk], inputs))
            seen[chunk] = side_by_side.reshape(len(rows), len(s[chunk]), width).transpose(1, 0, 2)
        return seen

    def _solve(self, s: np.ndarray, modal: np.ndarray, algebraic: np.ndarray) -> np.ndarray:
        """The states, with one s for each column, from the solution at σ: its modes and its algebraic states."""
        z = s / self.center - 1
        dynamic = times(self._modes.right, self._modes.solve(z, modal))
        if self._is_dynamic.all():
            return dynamic
        X = np.empty((len(self._is_dynamic), len(s)), dtype=complex)
        X[self._is_dynamic] = dynamic
        X[~self._is_dynamic] = algebraic - z * times(self._M_algebraic, dynamic)
        return X

    def _states(self, points: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """(sE − A)⁻¹·inputs for each point, side by side: by iterative refinement, and where that fails by LU."""
        width = inputs.shape[1]
        s = np.repeat(points, width)
        modal = np.tile(self._to_modes @ inputs + 0j, len(points))
        X = self._solve(s, modal, np.tile(self._to_algebraic @ inputs, len(points)))
        unconverged = self._refine(X, s, np.tile(inputs, len(points)))
        for point in np.unique(unconverged // width):
            checkpoint()
            columns = slice(point * width, (point + 1) * width)
            try:
                X[:, columns] = np.linalg.solve(points[point] * dense(self._E) - dense(self._A), inputs)
            except np.linalg.LinAlgError:
                X[:, columns] = np.nan
        return X

    def _refine(self, X: np.ndarray, s: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Refine the solutions X of (sE − A)X = B in place, and return the columns that did not converge.

        The comparisons are negated, so that a column with a NaN counts as not converged.
        """
        # A step multiplies the error by about itself, so after a correction of this size the accuracy is reached.
        small_correction = 0.1 * np.sqrt(self.accuracy)
        rough = np.arange(len(s))
        for step in range(REFINEMENTS):
            part = X[:, rough]
            residual = B[:, rough] - times(self._E, part) * s[rough] + times(self._A, part)
            if step:
                terms = (abs(self._E) @ abs(part)) * abs(s[rough]) + abs(self._A) @ abs(part)
                is_large = ~(peaks(residual) <= BACKWARD_ERROR * peaks(terms))
                rough = rough[is_large]
                residual = residual[:, is_large]
            correction = self._solve(s[rough], times(self._to_modes, residual), times(self._to_algebraic, residual))
            X[:, rough] += correction
            rough = rough[~(peaks(correction) <= small_correction * peaks(X[:, rough]))]
            if not len(rough):
                break
        return rough


def for_products(M: np.ndarray) -> Matrix:
    """The matrix in the form that multiplies fastest. That of a netlist is nearly empty."""
    is_sparse = len(M) >= FEWEST_SPARSE_STATES and np.count_nonzero(M) <= SPARSE_SHARE * M.size
    return sparse.csr_array(M) if is_sparse else M


def peaks(columns: np.ndarray) -> np.ndarray:
    """The largest magnitude in each column."""
    return np.asarray(abs(columns).max(axis=0, initial=0))
