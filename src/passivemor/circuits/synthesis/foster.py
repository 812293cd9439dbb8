"""Reciprocal modes as resistors, inductors and capacitors between the pins, after Foster.

A mode with the rate p and the couplings w to the pins is a *star*: a node with a conductance t·wᵢ to each pin,
and p·t² in all. The scale t is free. It is chosen so that the legs need no shunt to make up that sum.

    a capacitor t² from the star to the reference       adds  −wwᵀ/(s + p)
    an inductor 1/(p·t)² from the star to the reference adds  +wwᵀ/(s + p) − wwᵀ/p
    an inductor from one star to another's capacitor    adds  a complex pair

and each star adds diag(t·w) too, which is taken out of D. One element does the work of two controlled sources.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from passivemor.circuits.synthesis.elements import PIVOT_SHARE, WEAKEST, Element, conductor
from passivemor.circuits.synthesis.realization import Realization, modes_of

EPSILON = np.finfo(float).eps
SMALLEST_STAR, LARGEST_STAR = 1e-9, 1e4
"""In siemens: far above the pivot tolerance, and short of what simulators treat as a short."""
MOST_UNPIVOTED = 4
"""Modes in which SPICE finds no pivot are eliminated after the pins, as one dense block, so only a few may be."""


class FosterNetwork:
    """The modes that have such a circuit, and the `remainder` of the realization, which has the others and D."""

    def __init__(
        self, realization: Realization, pins: Sequence[str], reference: str, prefix: str, noise: float
    ) -> None:
        """`noise` is the conductance between pins that rounding may add, in siemens."""
        self._pins, self._reference, self._prefix, self._noise = pins, reference, prefix, noise
        self.elements: list[Element] = []
        self._unpivoted = 0
        n, S = realization.order, realization.conductance.copy()
        self._D, self._terms = S[n:, n:], abs(S[n:, n:])
        kept = np.ones(len(S), bool)
        for mode in modes_of(realization):
            kept[mode] = not self._add(mode[0] + 1, S[np.ix_(mode, mode)], S[mode, n:], S[n:, mode].T)
        self._D[abs(self._D) <= EPSILON * self._terms] = 0
        places = np.cumsum(kept) - 1
        self.remainder = replace(
            realization,
            storage=realization.storage[kept[:n]],
            conductance=S[np.ix_(kept, kept)],
            inductive=tuple(int(places[k]) for k in realization.inductive),
        )

    def _add(self, number: int, block: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> bool:
        """Add the mode's elements, if it is reciprocal and they have values that a simulator can work with."""
        node, rate, size = f"{self._prefix}{number}", block[-1, -1], np.square(inputs).sum(axis=1)
        if not (rate > 0 and 0 < size.max() / rate <= LARGEST_STAR):
            return False
        if len(block) == 1 and np.array_equal(outputs, inputs):
            self._capacitor(node, rate, inputs[0], star_scale(rate, inputs[0]))
            return True
        if not np.array_equal(outputs, inputs * np.array([[1], [-1]])[-len(block) :]):
            return False
        # Only an inductor's single leg adds nothing to D that would have to cancel.
        cancels = np.count_nonzero(inputs.any(axis=0)) > 1 or size[0] > size[-1]
        if cancels and EPSILON * size.max() / rate > self._noise:
            return False
        if len(block) == 1:
            scale = star_scale(rate, inputs[0])
            if not self._fills_little(rate * scale**2):
                return False
            self._inductor(node, self._reference, rate, inputs[0], scale)
            return True
        ((own, omega), (_, rate)), (first, second) = with_one_leg(block, inputs)
        scale = star_scale(rate, second) if size[0] <= size[1] else -star_scale(own, first) * omega / rate
        if not self._fills_little(rate * scale**2, own * (scale * rate / omega) ** 2):
            return False
        self._inductor(node, f"{node}c", rate, second, scale)
        self._capacitor(f"{node}c", own, -first, scale * rate / omega)
        return True

    def _fills_little(self, *stars: float) -> bool:
        """Whether to take a mode whose inductor ends in stars of these conductances.

        The inductor's current puts ±1 in the matrix, beside which a star's conductance, and then its resistance,
        must pass as a pivot.
        """
        if any(PIVOT_SHARE <= star <= 1 / PIVOT_SHARE for star in stars):
            return True
        self._unpivoted += 1
        return self._unpivoted <= MOST_UNPIVOTED

    def _capacitor(self, node: str, rate: float, w: np.ndarray, scale: float) -> None:
        self.elements += [
            *self._star(node, rate * scale**2, scale * w),
            Element("C", (node, self._reference), scale**2),
        ]
        self._take_from_D(np.diag(scale * w))

    def _inductor(self, node: str, end: str, rate: float, w: np.ndarray, scale: float) -> None:
        self.elements += [
            *self._star(node, rate * scale**2, scale * w),
            Element("L", (node, end), (rate * scale) ** -2),
        ]
        added = np.diag(scale * w) - np.outer(w, w) / rate
        self._take_from_D(np.where(abs(added) > 8 * EPSILON * np.diag(abs(scale * w)), added, 0.0))

    def _star(self, node: str, total: float, legs: np.ndarray) -> Iterator[Element]:
        for pin, leg in zip(self._pins, legs, strict=True):
            yield from conductor((node, pin), leg)
        if abs(rest := total - legs.sum()) > 8 * EPSILON * abs(legs).sum():
            yield from conductor((node, self._reference), rest)

    def _take_from_D(self, added: np.ndarray) -> None:
        self._D -= added
        self._terms += abs(added)


def star_scale(rate: float, w: np.ndarray) -> float:
    """The t at which the star swings about as far as the pins do, and needs no shunt if that can be."""
    largest = w[abs(w).argmax()]
    scale = (w.sum() if abs(w.sum()) >= abs(largest) / 4 else largest) / rate
    return float(scale if rate * scale**2 >= SMALLEST_STAR else np.copysign(np.sqrt(WEAKEST / rate), scale))


def with_one_leg(block: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A pair at a single pin as R–L–(C‖G) or R–C‖(L–R), if R > 0. Its response has the numerator

    (s + σ)(w₂² − w₁²) + 2ωw₁w₂ = (w₂² − w₁²)(s + σ ± δ), over (s + σ + δ)(s + σ − δ) + ω² + δ².
    """
    (first, second), (sigma, omega), pin = inputs.sum(axis=1), block[0], inputs.any(axis=0)
    residue = second**2 - first**2
    if np.count_nonzero(pin) > 1 or not abs(residue) > (first**2 + second**2) / 100:
        return block, inputs
    delta = 2 * omega * first * second / abs(residue)
    if not (delta if residue > 0 else abs(delta)) < 0.99 * sigma:
        return block, inputs
    rate = np.hypot(omega, delta)
    single = np.outer(np.sqrt(np.maximum([-residue, residue], 0)), pin)
    return np.array([[sigma + delta, rate], [-rate, sigma - delta]]), single
