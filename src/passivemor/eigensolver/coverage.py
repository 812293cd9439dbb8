"""The part of the plane in which no zero is left to find, and where to look next.

Once the zeros found are deflated, let ρ bound the eigenvalues μ(λ) of the folded operator at a target σ. Then no
other zero lies where |μ(λ)| > ρ. That is about a disk around σ and around each of its mirror images.
"""

import heapq
from typing import NamedTuple

import numpy as np

from passivemor.eigensolver.request import Rectangle
from passivemor.pencil.folded import folded_values, images

SLIVER = 1e-3
"""A cell this small beside its distance from every target gets a target of its own, unless it is cleared."""
RESOLUTION = 1e-12
"""A gap this small beside its distance from the origin is rounding."""
BOUNDARY_POINTS = 256
BETWEEN_POINTS = 1.02
"""A polynomial of degree four is sampled at so many points of a boundary, and may exceed them by this factor."""
UNBOUNDED = 1e30
"""Stands for an infinite distance, beyond any rectangle."""


class Cleared(NamedTuple):
    """No zero z is left where radius·|Π(z − root)| < 1."""

    roots: list[complex]
    radius: float


class Cell(NamedTuple):
    """A part of the region, which sorts by its distance from `near`."""

    distance: float
    rectangle: Rectangle


def product_bound(point: complex, roots: list[complex], spread: float) -> float:
    """A bound on |Π(z − root)| within `spread` of a point, from its Taylor coefficients there."""
    terms = [1 + 0j]
    for root in roots:
        # Multiply the polynomial in t by (point − root) + spread·t.
        same_degree = [(point - root) * term for term in terms]
        next_degree = [spread * term for term in terms]
        terms = [first + second for first, second in zip([*same_degree, 0], [0, *next_degree], strict=True)]
    return sum(map(abs, terms))


class Coverage:
    """What is cleared of a bounded rectangle. The search works outwards from `near`."""

    def __init__(self, rectangle: Rectangle, near: complex) -> None:
        self.rectangle = rectangle
        self.near = near
        self._cleared: list[Cleared] = []
        self._cells: list[Cell] = []
        """A heap of the parts that are not known to be cleared."""
        if rectangle.left <= rectangle.right and rectangle.bottom <= rectangle.top:
            self._push(rectangle)

    def clear(self, sigma: complex, radius: float) -> None:
        """Record that no zero is left where |μ| exceeds `radius` at this target."""
        self._cleared.append(Cleared(images(sigma).tolist(), radius))

    def covers(self, point: complex, spread: float = 0.0) -> bool:
        """Whether one target has cleared the disk of this radius around a point."""
        return any(radius * product_bound(point, roots, spread) < 1 for roots, radius in reversed(self._cleared))

    def radius_needed(self, sigma: complex, distance: float) -> float:
        """The ρ with which this target alone would clear all within `distance` of `near`."""
        # 1/μ is a polynomial, so its largest modulus is on the boundary.
        angles = 2 * np.pi * np.arange(BOUNDARY_POINTS) / BOUNDARY_POINTS
        circle = self.near + min(distance, UNBOUNDED) * np.exp(1j * angles)
        boundary = np.array([self.rectangle.nearest(point) for point in circle])
        return float(abs(folded_values(sigma, boundary)).min()) / BETWEEN_POINTS

    def gap(self, distance: float) -> complex | None:
        """A point within `distance` of `near` that is not cleared, and is about the nearest such. None if all are."""
        while self._cells and self._cells[0].distance < distance:
            cell = self._cells[0].rectangle
            middle = cell.middle
            spread = abs(complex(cell.left, cell.bottom) - middle)
            away = abs(middle - self.near)
            is_rounding = spread <= RESOLUTION * max(abs(middle), RESOLUTION)
            if is_rounding or self.covers(middle, spread):
                heapq.heappop(self._cells)
                continue
            # The middle stands for a cell only once that is small beside its distance.
            is_nearest_gap = 2 * spread <= away < distance and not self.covers(middle)
            if is_nearest_gap or self._is_sliver(middle, spread):
                return middle
            heapq.heappop(self._cells)
            for half in cell.halves():
                self._push(half)
        return None

    def _is_sliver(self, middle: complex, spread: float) -> bool:
        targets = [root for cleared in self._cleared for root in cleared.roots]
        return all(spread < SLIVER * abs(middle - target) for target in targets)

    def _push(self, cell: Rectangle) -> None:
        heapq.heappush(self._cells, Cell(abs(cell.nearest(self.near) - self.near), cell))
