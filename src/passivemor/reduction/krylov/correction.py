"""A test of the error at any size: the model's residual in the original, and one correction solve.

With K(s) = sE − A, take the model's state x for an input v at the frequency s = iω, and its dual state y for an output
u, both lifted to the original. Their residuals r = Bv − K(s)x and r̃ = Cᵀu − K(s)ᵀy give the error exactly:

    uᵀ(H − Ĥ)v = yᵀr + r̃ᵀK(s)⁻¹r.

Only the solver at the expansion point p is at hand. With the corrections z = K(p)⁻¹r and z̃ = K(p)⁻ᵀr̃, the resolvent
identity turns the last term into

    r̃ᵀz + (p − s)·z̃ᵀEz + (p − s)²·z̃ᵀE·K(s)⁻¹·Ez.

Two terms are then known. The third is at most |p − s|²·‖z̃‖·‖z‖ / d in the norm of the energy E, where d is the
distance from s to the original's nearest pole. That covers a mode which the Krylov space has not found yet, however
slow it is. In an RC or RL circuit the poles are real, so d ≥ ω is certain. Otherwise d = ζω is assumed, with the least
damping ratio ζ among the model's own poles near ω.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from passivemor.pencil.operators import Factorization, SystemOperators
from passivemor.reduction.krylov.estimate import Estimate, Suspect
from passivemor.reduction.krylov.extraction import Extraction
from passivemor.systems.measure import Measure, relative
from passivemor.systems.samples import Samples

CORRECTION_ACCURACY = 0.2
"""The relative accuracy of the correction solve. One digit of an error is enough."""
NEARBY = 3.0
"""The poles within this factor of a frequency show how little damping is to be expected there."""
LEAST_DAMPING = 1e-4
"""No hidden resonance is assumed to be sharper. Otherwise a lossless system could never pass."""


class View(NamedTuple):
    """One view of the measure at one frequency. To first order, its error is ‖left·ΔH·right‖ / size."""

    left: np.ndarray
    right: np.ndarray
    size: float
    only_imaginary: bool = False
    """Whether only the imaginary part counts, as for a net's capacitance."""


@dataclass(frozen=True)
class CorrectionProbe:
    """One frequency and one pair of port directions, at which the error is tested."""

    suspect: int
    """The number of the suspect that it tests."""
    frequency: float
    view: View
    inputs: np.ndarray
    """v."""
    outputs: np.ndarray
    """u."""
    distance: float
    """d."""


class Residuals(NamedTuple):
    """This rank's rows of the lifted states and of their residuals, with a column for each probe."""

    states: np.ndarray
    residuals: np.ndarray


def distances_to_poles(estimate: Estimate) -> np.ndarray:
    """d at each sampled frequency: how near to it a pole of the original may lie."""
    measure = estimate.model.measure
    resolvent = estimate.projection.resolvent
    poles = resolvent.poles if measure.plain else resolvent.loaded_poles(measure.loads[0])
    poles = poles[poles.imag > 0]
    omega = estimate.frequencies[:, None]
    nearby = (abs(poles) > omega / NEARBY) & (abs(poles) < omega * NEARBY)
    ratios = abs(poles.real) / abs(poles)
    damping = np.where(nearby, ratios, 1.0).min(axis=1, initial=1.0)
    return estimate.frequencies * np.maximum(damping, LEAST_DAMPING)


def views_of(measure: Measure, H: np.ndarray) -> list[View]:
    """The views of one response. Under a load, G = (H + load·I)⁻¹ changes by −G·ΔH·G."""
    samples = Samples.of(measure, np.zeros(1), H[None])
    sizes = iter(samples.sizes[:, 0])
    identity = np.eye(len(H))
    views = []
    if measure.plain:
        outputs, inputs = measure.block or (range(len(H)), range(len(H)))
        views.append(View(identity[list(outputs)], identity[:, list(inputs)], next(sizes)))
    for (G,) in samples.loaded:
        views.append(View(G, G, next(sizes)))
    for net in measure.nets:
        together = identity[:, list(net)].sum(axis=1, keepdims=True)
        views.append(View(together.T, together, next(sizes), only_imaginary=True))
    return views


def scattered_phases(count: int) -> np.ndarray:
    """Numbers of modulus 1 that follow no pattern of a circuit's, and are the same in every run."""
    return np.exp(1j * np.arange(count) ** 2)


def mixture_of(sketch: np.ndarray) -> np.ndarray:
    """One mixture of a residual's columns that stands for all of them.

    It has equal parts of all singular directions, since one with a small residual may still have a large error.
    It is scaled so that its residual is as large as the worst single direction's.
    """
    _, sizes, directions = np.linalg.svd(np.nan_to_num(sketch))
    scale = sizes[0] / np.linalg.norm(sizes) if sizes[0] else 1.0
    return scale * directions.conj().T @ scattered_phases(len(directions))


def choose_suspects(estimate: Estimate, count: int, point: complex) -> list[Suspect]:
    """Where the bound should be largest: it exceeds the error most among sharp resonances, and far below the point."""
    pessimism = np.maximum(estimate.frequencies, abs(point)) / distances_to_poles(estimate)
    return estimate.most_doubtful(count, pessimism)


def choose_probes(estimate: Estimate, suspects: list[Suspect], views_each: int) -> list[CorrectionProbe]:
    """At each suspect's frequency, the views in which the residual weighs most."""
    samples = [suspect.sample for suspect in suspects]
    frequencies = estimate.frequencies[samples]
    distances = distances_to_poles(estimate)[samples]
    responses, sketches = estimate.projection.residual(1j * frequencies)
    probes = []
    for number, sketch in enumerate(sketches):
        views = views_of(estimate.model.measure, responses[number])
        residuals = np.array([np.linalg.norm(sketch @ view.right, "fro") for view in views])
        weights = relative(residuals**2, np.array([view.size for view in views]))
        for index in np.argsort(-weights)[:views_each]:
            view = views[index]
            mixture = mixture_of(sketch @ view.right)
            # There is no sketch of the dual residual. As a rule it resembles the primal one, where the shapes agree.
            count = len(view.left)
            dual_mixture = mixture if count == len(mixture) else scattered_phases(count)
            inputs = view.right @ mixture
            outputs = view.left.T @ dual_mixture
            probes.append(CorrectionProbe(number, frequencies[number], view, inputs, outputs, distances[number]))
    return probes


def model_states(estimate: Estimate, probes: list[CorrectionProbe], order: int, transpose: bool) -> np.ndarray:
    """The model's state for each probe, or its dual state, as weights of the `order` columns of the basis."""
    model = estimate.model
    weights = np.zeros((order, len(probes)), dtype=complex)
    points = np.array([1j * probe.frequency for probe in probes])
    if transpose:
        # The resolvent has only the primal modes. A few dense solves cost less than the dual ones would.
        states = [
            np.linalg.solve((s * model.E - model.A).T, model.C.T @ probe.outputs)
            for s, probe in zip(points, probes, strict=True)
        ]
    else:
        for_all_ports = estimate.projection.resolvent.observed(points, np.eye(model.order))
        states = [X @ probe.inputs for X, probe in zip(for_all_ports, probes, strict=True)]
    weights[estimate.projection.columns] = np.column_stack(states)
    return weights


def lifted_residuals(
    extraction: Extraction, probes: list[CorrectionProbe], weights: np.ndarray, transpose: bool = False
) -> Residuals:
    """x and r = Bv − K(s)x for each probe, or with `transpose` y and r̃ = Cᵀu − K(s)ᵀy. Collective."""
    system = extraction.operators
    states = extraction.lift(weights)
    residuals = system.times_E(states, transpose)
    residuals *= -1j * np.array([probe.frequency for probe in probes])
    residuals += system.times_A(states, transpose)
    if transpose:
        residuals += system.Ct @ np.column_stack([probe.outputs for probe in probes])
    else:
        residuals += system.B @ np.column_stack([probe.inputs for probe in probes])
    return Residuals(states, residuals)


class Products(NamedTuple):
    """The inner products of the formulas at the top, with an entry for each probe."""

    y_r: np.ndarray
    r_z: np.ndarray
    """r̃ᵀz."""
    z_E_z: np.ndarray
    """z̃ᵀEz."""
    energy: np.ndarray
    """‖z̃‖·‖z‖."""
    power: np.ndarray
    """√|r̃ᴴz̃·rᴴz|, which has the size of r̃ᵀz but whose terms cannot cancel."""


def bilinear(system: SystemOperators, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ·right, column by column. Collective."""
    own = [np.dot(first, second) for first, second in zip(left.T, right.T, strict=True)]
    return system.sum(np.array(own))


def hermitian(system: SystemOperators, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """|leftᴴ·right|, column by column. Collective."""
    own = [np.vdot(first, second) for first, second in zip(left.T, right.T, strict=True)]
    return abs(system.sum(np.array(own)))


def reciprocal_products(system: SystemOperators, factors: Factorization, primal: Residuals) -> Products:
    """The dual vectors of a reciprocal system are the primal ones with the signs of the currents changed."""
    assert system.signs is not None
    x, r = primal
    z = factors.solve(r, accuracy=CORRECTION_ACCURACY)
    Ez = system.times_E(z)
    energy = hermitian(system, z, Ez)
    power = hermitian(system, r, z)
    currents = np.flatnonzero(system.signs < 0)
    r[currents] *= -1
    Ez[currents] *= -1
    return Products(bilinear(system, x, r), bilinear(system, r, z), bilinear(system, z, Ez), energy, power)


def general_products(system: SystemOperators, factors: Factorization, primal: Residuals, dual: Residuals) -> Products:
    """The same with a second, transposed solve."""
    r = primal.residuals
    y, r_dual = dual
    z = factors.solve(r, accuracy=CORRECTION_ACCURACY)
    z_dual = factors.solve(r_dual, True, accuracy=CORRECTION_ACCURACY)
    Ez = system.times_E(z)
    energy = np.sqrt(hermitian(system, z, Ez) * hermitian(system, z_dual, system.times_E(z_dual)))
    power = np.sqrt(hermitian(system, r, z) * hermitian(system, r_dual, z_dual))
    return Products(bilinear(system, y, r), bilinear(system, r_dual, z), bilinear(system, z_dual, Ez), energy, power)


def error_bound(probe: CorrectionProbe, products: Products, point: complex, worst_case_weight: float) -> float:
    """The relative error at one probe: the two known terms, and a part of the most that the third can add."""
    gap = point - 1j * probe.frequency
    known = products.y_r + products.r_z + gap * products.z_E_z
    # In a mixture of the ports the known terms may cancel by chance. A net has just one direction.
    measured = abs(known.imag) if probe.view.only_imaginary else max(abs(known), products.power)
    remainder = abs(gap) ** 2 * products.energy / probe.distance
    return float(relative(np.array(measured + worst_case_weight * remainder), np.array(probe.view.size)))


def bound_errors(
    extraction: Extraction,
    factors: Factorization,
    estimate: Estimate,
    suspects: list[Suspect],
    views_each: int,
    worst_case_weight: float,
) -> list[float]:
    """The error at each suspect of an estimate, from above. Collective."""
    system = extraction.operators
    on_root = extraction.communicator.on_root

    def lifted(transpose: bool) -> Residuals:
        weights = on_root(lambda: model_states(estimate, probes, extraction.order, transpose))
        return lifted_residuals(extraction, probes, weights, transpose)

    probes = on_root(lambda: choose_probes(estimate, suspects, views_each))
    # A deck's outputs are other ports than its inputs, so its dual states are not its primal ones.
    if system.reciprocal and on_root(lambda: estimate.model.measure.block is None):
        products = reciprocal_products(system, factors, lifted(False))
    else:
        products = general_products(system, factors, lifted(False), lifted(True))

    errors = [0.0] * len(suspects)
    for probe, own in zip(probes, zip(*products, strict=True), strict=True):
        bound = error_bound(probe, Products(*own), factors.point, worst_case_weight)
        errors[probe.suspect] = max(errors[probe.suspect], bound)
    return errors
