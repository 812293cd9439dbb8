"""A response at fixed frequencies, against which many others are measured."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from passivemor.deadline import checkpoint
from passivemor.systems.measure import Measure, inverses, relative
from passivemor.systems.modes import chunks
from passivemor.systems.norms import MOST_EXACT_PORTS, estimated_norms, spectral_norms

MINOR = 0.1
"""In an estimate, a bound stands in for an error under load that is below this share of the largest error."""
NO_LARGER = 1.01
"""So it does if it is within this factor of the unloaded error at its frequency."""
LINEAR_CHANGE = 0.005
"""Up to this ‖G‖‖ΔH‖, an estimate takes the change of G to first order, and in single precision."""
CANCELLED = 1e-6
"""I − load·G has lost too many digits if it is this small."""
NEAR_LARGEST = 0.75
"""An estimated error with this share of the largest might be the largest."""


def linear_views(measure: Measure, H: np.ndarray) -> list[np.ndarray]:
    """The measure's views that take no load."""
    return Measure(measure.plain, (), measure.nets, measure.block).views(H)


def loaded_sizes(measure: Measure, load: float, H: np.ndarray, G: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """What a change of G is divided by. If GH is a view too, it is the size that gives the larger of their errors."""
    if measure.scattering:
        return np.full(len(G), 0.5 / load)
    if not measure.shunted:
        return norms
    through = estimated_norms(np.eye(H.shape[1]) - load * G)  # This is GH.
    is_faint = through < CANCELLED
    through[is_faint] = estimated_norms(G[is_faint] @ H[is_faint])
    return np.asarray(np.minimum(norms, through / load))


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
        identity = np.eye(H.shape[1])
        loaded = [np.empty_like(H) for _ in measure.loads]
        norms = np.empty((len(loaded), len(H)))
        sizes = np.empty((measure.plain + len(loaded) + len(measure.nets), len(H)))
        for chunk in chunks(len(H), identity.size):
            checkpoint()
            found = [estimated_norms(view) for view in linear_views(measure, H[chunk])]
            for k, load in enumerate(measure.loads):
                G = inverses(H[chunk] + load * identity)
                loaded[k][chunk] = G
                norms[k, chunk] = estimated_norms(G)
                found.insert(measure.plain + k, loaded_sizes(measure, load, H[chunk], G, norms[k, chunk]))
            sizes[:, chunk] = found
        return cls(measure, omega, H, loaded, norms, sizes)

    @property
    def gains(self) -> np.ndarray:
        """1/size, with the shape (views, frequencies). It is 0 for a view that vanishes."""
        return 1 / np.where(self.sizes > 0, self.sizes, np.inf)

    def __getitem__(self, kept: np.ndarray | slice) -> "Samples":
        return Samples(
            self.measure,
            self.omega[kept],
            self.response[kept],
            [G[kept] for G in self.loaded],
            self.loaded_norms[:, kept],
            self.sizes[:, kept],
        )

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def errors(self, H: np.ndarray, estimate: bool = False) -> np.ndarray:
        """The relative error of another response, with the shape (views, frequencies).

        With `estimate` and many ports, the norms are estimated, and bounds stand in for the errors that are minor.
        """
        ports = H.shape[1]
        estimate = estimate and ports > MOST_EXACT_PORTS
        norms = estimated_norms if estimate else spectral_norms
        gaps = np.zeros_like(self.sizes)
        loaded_views = int(self.measure.plain) + np.arange(len(self.loaded))
        other_views = np.setdiff1d(np.arange(len(gaps)), loaded_views)
        if len(other_views):
            for chunk in chunks(len(H), ports**2):
                checkpoint()
                views = linear_views(self.measure, H[chunk] - self.response[chunk])
                gaps[other_views, chunk] = [norms(view) for view in views]

        unloaded = relative(gaps, self.sizes).max(axis=0, initial=0)
        minor = np.maximum(NO_LARGER * unloaded, MINOR * unloaded.max(initial=0))
        plain_gaps = gaps[0] if estimate and self.measure.plain else None
        for k, view in enumerate(loaded_views):
            gaps[view] = self._loaded_gaps(k, H, norms, plain_gaps, minor * self.sizes[view])
        return relative(gaps, self.sizes)

    def _loaded_gaps(
        self,
        k: int,
        H: np.ndarray,
        norms: Callable[[np.ndarray], np.ndarray],
        plain_gaps: np.ndarray | None,
        minor: np.ndarray,
    ) -> np.ndarray:
        """‖ΔG‖ under the load k. Where the `plain_gaps` ‖ΔH‖ bound it by a `minor` gap, it is that bound."""
        load = self.measure.loads[k]
        G = self.loaded[k]
        size = self.loaded_norms[k]
        # With c = ‖G‖‖ΔH‖ < 1, the relative change of G is at most c/(1 − c).
        change = np.full(len(H), np.inf) if plain_gaps is None else size * plain_gaps
        gaps = np.where(change < 0.5, size * change / (1 - change), np.inf)

        identity = np.eye(H.shape[1])
        wanted = np.flatnonzero(np.isinf(gaps) | ~(gaps <= minor))
        for chunk in chunks(len(wanted), identity.size):
            checkpoint()
            at = wanted[chunk]
            difference = H[at] - self.response[at]
            if change[at].max() < LINEAR_CHANGE:
                # In units of the load, both are within the range of single precision.
                outer = (load * G[at]).astype(np.complex64)
                inner = (difference / load).astype(np.complex64)
                gaps[at] = norms(outer @ inner @ outer) / load
            else:
                gaps[at] = norms(G[at] @ difference @ inverses(H[at] + load * identity))
        return gaps

    def worst_errors(self, H: np.ndarray) -> np.ndarray:
        """The error at each frequency: exact where it is near the largest, and elsewhere estimated."""
        errors = self.errors(H, estimate=True).max(axis=0)
        if H.shape[1] > MOST_EXACT_PORTS:
            is_high = errors >= NEAR_LARGEST * errors.max(initial=0)
            errors[is_high] = self[is_high].errors(H[is_high]).max(axis=0)
        return np.asarray(errors)
