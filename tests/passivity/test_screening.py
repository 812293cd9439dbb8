"""An input is called active or unstable only on the evidence of its own direct solves."""

import numpy as np
import pytest
import scipy.sparse as sparse
from random_circuits import random_circuit
from scipy.sparse.linalg import splu
from small_systems import UNITS, disguised, inductor, lag, tank, total

import passivemor as pm
from passivemor.engines.shared_system import SharedSystem
from passivemor.errors import NotPassiveError
from passivemor.passivity import verdict
from passivemor.passivity.instability import unstable_pole_near
from passivemor.passivity.poles import Poles
from passivemor.passivity.screening import Screening
from passivemor.ranks.communicator import Communicator
from passivemor.systems.band import Band
from passivemor.systems.descriptor import under_loads


def refuse_if_active(system, band, tol):
    Screening(SharedSystem.of(system, Communicator())).refuse_if_active(band, tol)


def confirmed(refusal, system):
    return Screening(SharedSystem.of(system, Communicator())).confirmed(refusal)


def ladder(lack, sections=3500):
    """The paper's circuit with a resistance of −`lack` in series."""
    system = pm.gallery.rlc_circuit(sections)
    return pm.System(system.A, system.B, system.C, system.D - lack, system.E)


def matrix_free(system):
    def solver(s):
        factors = splu(sparse.csc_array(s * system.E - system.A))
        return lambda block, transpose: factors.solve(block, "NT"[transpose])

    return pm.MatrixFreeSystem(system.A, system.B, system.C, system.D, system.E, solver=solver)


@pytest.mark.parametrize("wrap", [lambda system: system, matrix_free])
def test_a_few_solves_refuse_a_plainly_active_system_and_no_other(wrap):
    refuse_if_active(wrap(ladder(0.0)), Band(0.01, 10), 1e-4)
    with pytest.raises(NotPassiveError, match="generates energy at") as refusal:
        refuse_if_active(wrap(ladder(1.0)), Band(0.01, 10), 1e-4)
    assert ladder(1.0).transfer(refusal.value.point).real < 0


def test_a_slight_activity_is_judged_under_load():
    # −0.25 Ω in series between two ports, each with 1 MΩ to ground: |S| is 1.005 and Y is far from passive.
    thru = pm.System(-1.0, [[0.0, 0.0]], D=-4 * np.array([[1, -1], [-1, 1]]) + 1e-6 * np.eye(2), form="y")
    refuse_if_active(under_loads(thru, (50, 1e4)), Band(1, 10), 1e-2)
    for system, tol in [(thru, 1e-2), (under_loads(thru, (50, 1e4)), 1e-3)]:
        with pytest.raises(NotPassiveError):
            refuse_if_active(system, Band(1, 10), tol)


def test_a_slightly_negative_series_resistance_is_judged_by_s():
    # At its resonance, a capacitor's impedance is −0.05 Ω: all wrong in relative terms, and yet |S| is 1.002.
    refuse_if_active(under_loads(pm.System(-1.0, 0.0, D=-0.05), (50, 1e4)), Band(1, 10), 1e-2)


@pytest.mark.parametrize("unstable", [False, True])
def test_a_projections_fault_is_not_laid_on_a_sound_original(unstable):
    refusal = NotPassiveError("the input is not passive", 0.5 * unstable + 2j, unstable)
    answer = confirmed(refusal, ladder(0.0, 50))
    assert not isinstance(answer, NotPassiveError) and "not passive" not in str(answer)
    assert confirmed(refusal, total(lag(), tank(1.0, 2.0, -0.9)) if unstable else ladder(2.0, 50)) is refusal


@pytest.mark.parametrize(("rate", "impedance"), UNITS[:3])
@pytest.mark.parametrize("damping", [1e-6, 1e-2, 1.0])
def test_solves_around_a_pole_tell_its_side_of_the_axis(damping, rate, impedance):
    guess = rate * (1.2 * damping + 3j)
    growing, decaying = (total(lag(), inductor(), tank(1.0, 3.0, sign * damping)) for sign in (-1, 1))
    found = unstable_pole_near(disguised(growing, rate, impedance), guess)
    assert found is not None and found.real / rate == pytest.approx(damping, rel=1e-2)
    assert unstable_pole_near(disguised(decaying, rate, impedance), guess) is None


def test_an_eigenvalue_alone_does_not_make_a_system_unstable(monkeypatch):
    monkeypatch.setattr(verdict, "find_poles", lambda *_: Poles(np.array([0.1 + 3j]), np.zeros(1), np.ones(1)))
    assert pm.check_passivity(disguised(total(lag(), tank(1.0, 3.0, 0.2)))).passive is True


@pytest.mark.parametrize("seed", [2245, 2293])
def test_a_solve_with_an_all_but_singular_pencil_is_no_evidence(seed):
    system, random = random_circuit(seed).system, np.random.default_rng(seed)
    n = system.order
    P, Q = (np.diag(10 ** random.uniform(-2, 2, n))[random.permutation(n)] * random.choice([-1, 1], n) for _ in "PQ")
    assert pm.check_passivity(pm.System(P @ system.A @ Q, P @ system.B, system.C @ Q, system.D, P @ system.E @ Q))


@pytest.mark.parametrize("job", [pm.margin, lambda system: pm.reduce(system, (0.01, 10), engine="scipy")])
def test_a_plainly_active_system_is_refused_before_any_dense_work(job, monkeypatch):
    monkeypatch.setattr("passivemor.reduction.truncation.method.compress", None)
    monkeypatch.setattr(verdict, "check_by_pencil", None)
    with pytest.raises(pm.InfeasibleError, match="generates energy at"):
        job(ladder(1.0, 700))


def test_s_parameters_that_are_taken_for_an_impedance_earn_a_hint():
    with pytest.raises(pm.InfeasibleError, match="give --form s"):
        pm.reduce(lag(-0.5), (0.01, 10), engine="scipy")
