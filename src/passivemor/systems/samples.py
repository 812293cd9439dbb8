"""A response at fixed frequencies, against which many others are measured."""

from dataclasses import dataclass

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.systems.measure import Measure, inverses, relative, spectral_norms
from passivemor.systems.modes import chunks

LANCZOS_STEPS = 10
MINOR = 0.1
"""In an estimate, a bound stands in for an error under load that is below this share of the largest error."""


def estimated_norms(stack: np.ndarray) -> np.ndarray:
    """The 2-norm of each matrix from below, by a few Lanczos steps: as a rule within 1%, and exact for a small one."""
    if min(stack.shape[1:]) <= 2 * LANCZOS_STEPS:
        return spectral_norms(stack)
    with np.errstate(invalid="ignore", over="ignore"):
        parts = np.ascontiguousarray(stack).view(stack.real.dtype)
        peaks = np.maximum(parts.max(axis=(1, 2)), -parts.min(axis=(1, 2)))
        usable, M = np.isfinite(peaks) & (peaks > 0), np.empty(stack.shape, dtype=np.complex64)
        np.multiply(stack, 1 / np.where(usable, peaks, 1.0)[:, None, None], out=M, casting="same_kind")
    M[~usable] = 0
    basis = np.zeros((len(M), LANCZOS_STEPS, M.shape[2]), dtype=np.complex64)
    images = np.zeros((len(M), LANCZOS_STEPS, M.shape[1]), dtype=np.complex64)
    # A mixture of the rows, which has little of the directions that M annihilates.
    image = np.exp(1j * np.arange(M.shape[1]) ** 2).astype(np.complex64)[None, None]
    for step in range(LANCZOS_STEPS):
        vector, known = (image.conj() @ M).conj(), basis[:, :step]
        length = np.linalg.norm(vector, axis=2, keepdims=True)
        for _ in range(2):
            vector -= (vector.conj() @ known.transpose(0, 2, 1)).conj() @ known
        left = np.linalg.norm(vector, axis=2, keepdims=True)
        basis[:, step : step + 1] = vector = vector / np.where(left > 1e-5 * length, left, np.float32(1e30))
        images[:, step : step + 1] = image = vector @ M.transpose(0, 2, 1)
    return np.where(np.isfinite(peaks), np.nan_to_num(peaks) * spectral_norms(images.transpose(0, 2, 1)), np.inf)


def linear_views(measure: Measure, H: np.ndarray) -> list[np.ndarray]:
    """The measure's views that take no load."""
    return Measure(measure.plain, (), measure.nets, measure.block).views(H)


@dataclass(frozen=True)
class Samples:
    """H at the frequencies `omega`, in rad/s. Its errors are those of `Measure.errors`, at less cost.

    The views are H if the measure is plain, then G = (H + load·I)⁻¹ for each load, then the nets. G changes by
    −G ΔH Ĝ, and GH by −load times that, so one norm serves both.
    """

    measure: Measure
    omega: np.ndarray
    response: np.ndarray
    loaded: list[np.ndarray]
    """G for each load."""
    loaded_norms: np.ndarray
    sizes: np.ndarray
    """What a change of each view is divided by, with the shape (views, frequencies). It errs on the low side."""

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(cls, measure: Measure, omega: np.ndarray, H: np.ndarray) -> "Samples":
        """The samples of a stack of responses."""
        identity, loaded = np.eye(H.shape[1]), [np.empty_like(H) for _ in measure.loads]
        norms = np.empty((len(loaded), len(H)))
        sizes = np.empty((measure.plain + len(loaded) + len(measure.nets), len(H)))
        for chunk in chunks(len(H), identity.size):
            checkpoint()
            found = [estimated_norms(view) for view in linear_views(measure, H[chunk])]
            for k, load in enumerate(measure.loads):
                loaded[k][chunk] = G = inverses(H[chunk] + load * identity)
                norms[k, chunk] = size = estimated_norms(G)
                if measure.scattering:
                    size = np.full(len(G), 0.5 / load)
                elif measure.shunted:
                    # GH = I − load·G, unless H is so small that this cancels.
                    through = estimated_norms(identity - load * G)
                    faint = through < 1e-6
                    through[faint] = estimated_norms(G[faint] @ H[chunk][faint])
                    size = np.minimum(size, through / load)
                found.insert(k + measure.plain, size)
            sizes[:, chunk] = found
        return cls(measure, omega, H, loaded, norms, sizes)

    @property
    def gains(self) -> np.ndarray:
        """1/size, with the shape (views, frequencies). It is 0 for a view that vanishes."""
        return 1 / np.where(self.sizes > 0, self.sizes, np.inf)

    def __getitem__(self, kept: np.ndarray | slice) -> "Samples":
        stacks = self.omega[kept], self.response[kept], [G[kept] for G in self.loaded]
        return Samples(self.measure, *stacks, self.loaded_norms[:, kept], self.sizes[:, kept])

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def errors(self, H: np.ndarray, estimate: bool = False) -> np.ndarray:
        """The relative error of another response, with the shape (views, frequencies)."""
        measure, ports, gaps = self.measure, H.shape[1], np.zeros_like(self.sizes)
        estimate = estimate and ports > 2 * LANCZOS_STEPS
        norms, loads = estimated_norms if estimate else spectral_norms, int(measure.plain) + np.arange(len(self.loaded))
        if len(linear := np.setdiff1d(np.arange(len(gaps)), loads)):
            for chunk in chunks(len(H), ports**2):
                checkpoint()
                gaps[linear, chunk] = [norms(view) for view in linear_views(measure, H[chunk] - self.response[chunk])]
        unloaded = relative(gaps, self.sizes).max(axis=0, initial=0)
        for k, load, G, g in zip(loads, measure.loads, self.loaded, self.loaded_norms, strict=True):
            # The relative change of G is at most g‖ΔH‖/(1 − g‖ΔH‖).
            change = g * gaps[0] if estimate and measure.plain else np.full(len(H), np.inf)
            gaps[k] = np.where(change < 0.5, g * change / (1 - change), np.inf)
            bound = relative(gaps[k], self.sizes[k])
            wanted = np.flatnonzero(
                np.isinf(bound) | (bound > np.maximum(1.01 * unloaded, MINOR * unloaded.max(initial=0)))
            )
            for at in (wanted[chunk] for chunk in chunks(len(wanted), ports**2)):
                checkpoint()
                if change[at].max() < 0.005:
                    left, middle = (M.astype(np.complex64) for M in (load * G[at], (H[at] - self.response[at]) / load))
                    gaps[k, at] = norms(left @ middle @ left) / load
                else:
                    gaps[k, at] = norms(G[at] @ (H[at] - self.response[at]) @ inverses(H[at] + load * np.eye(ports)))
        return relative(gaps, self.sizes)

    def worst_errors(self, H: np.ndarray) -> np.ndarray:
        """The error at each frequency: exact where it is within a quarter of the largest, and elsewhere estimated."""
        errors = self.errors(H, estimate=True).max(axis=0)
        if H.shape[1] > 2 * LANCZOS_STEPS:
            high = errors >= 0.75 * errors.max(initial=0)
            errors[high] = self[high].errors(H[high]).max(axis=0)
        return errors
