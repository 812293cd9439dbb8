"""A reduction that is stopped early still keeps to what was asked."""

import numpy as np
import pytest
import scipy.sparse as sparse

import passivemor as pm

BAND = (1e6, 1e10)


def test_no_step_exceeds_the_order():
    steps = list(pm.iterate(pm.gallery.ladder(1000), BAND, order=10, engine="scipy"))
    assert len(steps) > 1
    assert max(step.order for step in steps) <= 10


@pytest.mark.parametrize("goal", [{"tol": 1e-7}, {"method": "zeros", "order": 6}])
def test_every_step_has_the_radius(goal):
    steps = list(pm.iterate(pm.gallery.rlc_circuit(700), (0, 100), xi=0.5, engine="scipy", **goal))
    assert len(steps) > 1
    assert min(step.radius for step in steps) >= 0.25 * (1 - 1e-6)


def test_a_system_whose_form_hides_its_passivity_can_be_stopped():
    line = pm.gallery.ladder(1000)
    rows = sparse.diags_array(np.random.default_rng(0).uniform(0.5, 2, line.order))
    hidden = pm.System(rows @ line.A, rows @ line.B, line.C, line.D, rows @ line.E)
    result = pm.reduce(hidden, (1e6, 5e9), tol=1e-7, time_budget=0, engine="scipy")
    assert result.stopped and result.certified


def test_a_shift_with_an_order_is_as_accurate_as_with_a_tolerance():
    grid = pm.gallery.power_grid(40)
    assert pm.reduce(grid, BAND, xi=1e-7, order=12, engine="scipy").error < 1e-4


def test_a_callback_must_be_a_function():
    with pytest.raises(pm.InputError, match="callback"):
        pm.reduce(pm.gallery.ladder(10), BAND, callback=3)
