"""The activity is a true lower bound on the error of every passive model, and a sharp one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from passivemor.passivity.activity import activity
from passivemor.systems.measure import Measure


def test_closed_forms_for_one_port():
    H = np.array([[[-3 + 4j]]])
    assert activity(H, Measure()) == pytest.approx(0.6)
    in_s = Measure(plain=False, loads=(50.0,), shunted=True, scattering=True)
    assert activity(H, in_s) == pytest.approx(abs((-53 + 4j) / (47 + 4j)) - 1)
    assert activity(-H, Measure.terminated("z")) == 0


@given(seed=st.integers(0, 10**6), ports=st.integers(1, 4), plain=st.booleans())
def test_the_response_with_its_gain_clipped_is_no_closer(seed, ports, plain):
    random = np.random.default_rng(seed)
    H = 50 * (random.standard_normal((ports, ports)) + 1j * random.standard_normal((ports, ports)))
    identity = np.eye(ports)
    U, gains, Vh = np.linalg.svd((H - 50 * identity) @ np.linalg.inv(H + 50 * identity))
    S = U * np.minimum(gains, 1) @ Vh
    passive = 50 * np.linalg.solve(identity - S, identity + S)
    measure = Measure(plain).with_loads("z", 50)
    assert activity(H[None], measure) <= measure.errors(H[None], passive[None]) + 1e-9
