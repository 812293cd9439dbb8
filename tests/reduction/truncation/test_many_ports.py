"""The shortcuts for large models give what the plain computations give, and the work can be stopped."""

import numpy as np
import pytest
from random_circuits import is_passive, worst_relative_error

import passivemor as pm
from passivemor import deadline
from passivemor.reduction.truncation import compress
from passivemor.reduction.truncation.gramian import ModalGramian, SnapshotGramian
from passivemor.reduction.truncation.start import prepare
from passivemor.systems.band import Band
from passivemor.systems.measure import Measure
from passivemor.systems.samples import MINOR, Samples

BAND = Band(0.01, 0.5)


def resonant(order, ports, level=1.0, loaded=True):
    random = np.random.default_rng(order)
    J, B = random.standard_normal((order, order)), np.sqrt(level) * random.standard_normal((order, ports))
    measure = Measure.terminated("z") if loaded else Measure()
    return pm.System(J - J.T - np.diag(random.uniform(0, 0.1, order)), B, measure=measure)


@pytest.mark.parametrize(("loaded", "approximate"), [(True, False), (False, True)])
def test_the_modal_gramian_is_the_sum_over_the_snapshots(loaded, approximate):
    start = prepare(resonant(70, 3, loaded=loaded), BAND, 1e-4)
    weights = np.random.default_rng(0).uniform(0.1, 1, start.weighting.gains.shape)
    gramians = ModalGramian(start.model, start.weighting, approximate), SnapshotGramian(start.model, start.weighting)
    modal, summed = (V * values @ V.T for values, V in (each.spectrum(weights) for each in gramians))
    assert abs(modal - summed).max() < 1e-10 * abs(summed).max()


@pytest.mark.parametrize("level", [1e-3, 1.0, 1e3])
def test_estimated_errors_under_load_are_right_wherever_they_may_be_the_largest(level):
    system, hertz = resonant(30, 24, level), np.geomspace(0.01, 3, 40)
    H = system.response(hertz)
    other = H + 1e-5 * hertz[:, None, None] * resonant(31, 24, level).response(hertz)
    exact = system.measure.errors(H, other)
    estimated = Samples.of(system.measure, hertz, H).errors(other, estimate=True).max(axis=0)
    assert (estimated >= 0.95 * exact).all()
    assert (estimated <= np.maximum(1.05 * exact, 1.05 * MINOR * exact.max())).all()


def test_a_model_with_many_ports_holds_the_tolerance_by_direct_solves():
    system, band = resonant(120, 24), Band(0.01, 0.1)
    best, hertz = compress(system, band, tol=1e-3), np.linspace(*band, 200)
    assert best.model.order < 100 and is_passive(best.model)
    assert worst_relative_error(system.measure, system.response(hertz), best.model.response(hertz)) <= min(
        1.01 * best.error, 1e-3
    )


def test_compression_stops_before_its_next_decomposition(monkeypatch):
    system, eig, calls = resonant(120, 2), np.linalg.eig, []

    def interrupted(M):
        calls.append(len(M))
        if len(calls) == last:
            deadline.interrupt.set()
        return eig(M)

    monkeypatch.setattr(np.linalg, "eig", interrupted)
    for last in (1, 2, 4):
        calls.clear()
        try:
            with deadline.deadline(), pytest.raises(deadline.Stopped):
                compress(system, Band(0.01, 2), tol=1e-3)
        finally:
            deadline.interrupt.clear()
        assert len(calls) == last
