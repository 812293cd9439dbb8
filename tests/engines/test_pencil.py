import numpy as np
import pytest
import scipy.linalg as linalg
import scipy.sparse as sparse

import passivemor as pm
from passivemor.engines import krylov
from passivemor.engines.engine import Engine
from passivemor.pencil.shift_invert import ShiftInvert, flatten
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.zero_filter import ZeroFilter

XI = 0.3


def small_system(kind, n=40, m=2):
    random = np.random.default_rng(3)
    pattern = sparse.eye_array(n, k=1) if kind == "ladder" else sparse.random_array((n, n), density=0.4, rng=random)
    coupling = pattern.toarray() * random.uniform(0.5, 1, (n, n))
    skew, B = coupling - coupling.T, random.standard_normal((n, m))
    E = np.diag(random.uniform(0.5, 2, n))
    if kind == "general":
        E += 0.02 * coupling
    else:
        currents = np.arange(n) % 2 == 1
        skew *= currents[:, None] != currents
        B[currents, 0] = B[~currents, 1] = 0
    return pm.System(sparse.csr_array(skew - np.diag(random.uniform(1, 2, n))), B, B.T, np.eye(m), E)


def assembled(operators):
    n, m = operators.B.shape
    E, A = operators.times_E(np.eye(n)), operators.times_A(np.eye(n))
    A, B, Ct, D, zero = A + XI / 2 * E, operators.B.toarray(), operators.Ct.toarray(), operators.D, np.zeros((n, n))
    S = np.block([[zero, A, B], [A.T, zero, Ct], [B.T, Ct.T, D + D.T - XI * np.eye(m)]])
    return S, linalg.block_diag(np.block([[zero, E], [-E.T, zero]]), np.zeros((m, m)))


@pytest.mark.parametrize("sigma", [0.0, 0.7, 2j, 0.5 + 1j])
@pytest.mark.parametrize("kind", ["general", "reciprocal", "ladder"])
def test_operators_agree_with_the_assembled_pencil(engine, kind, sigma):
    system = small_system(kind)
    with Engine.choose(engine).open(system, 1.0) as opened:
        assert opened.operators.reciprocal == (kind != "general")
        assert (opened.solver == "banded") == (kind == "ladder")
        S, N = assembled(opened.operators)
        pencil = ShiftedPencil(opened.operators, XI)
        with ShiftInvert(pencil, sigma) as inverse:
            random = np.random.default_rng(0)
            block = random.standard_normal((40, 6)) + (1j * random.standard_normal((40, 6)) if np.imag(sigma) else 0)
            image, W = inverse.apply(block)
            np.testing.assert_allclose(inverse.transfer, system.transfer(sigma - XI / 2), atol=1e-10)
        right = N @ np.vstack([block[:, :3], block[:, 3:], np.zeros((2, 3))])
        expected = np.linalg.solve(S - sigma * N, right)
        np.testing.assert_allclose(np.vstack([image[:, :3], image[:, 3:], W]), expected, atol=1e-9)
        np.testing.assert_allclose(np.vstack(pencil.apply(image[:, :3], image[:, 3:], W, sigma)), right, atol=1e-9)


def run(engine, priority=None, **options):
    chosen = Engine.choose(engine)
    with chosen.open(small_system("general"), 1.0) as opened:
        zeros = linalg.eigvals(*assembled(opened.operators))
        with ShiftInvert(ShiftedPencil(opened.operators, XI), 0.0) as inverse:
            start = flatten(np.column_stack([inverse.Y[:, 0], inverse.X[:, 1]]))
            options = {"apply": inverse.apply_flat, "wanted": 4, "size": 24, "restarts": 300} | options
            task = krylov.KrylovTask(start=start, priority=priority or ZeroFilter(0.0), **options)
            return chosen.krylov_schur(task), zeros[np.isfinite(zeros)]


def test_the_filter_keeps_the_right_half_plane(engine):
    outcome, zeros = run(engine)
    assert outcome.reason == krylov.CONVERGED and outcome.restarts > 0
    nearest = np.sort(abs(zeros[zeros.real > 0]))[:4]
    assert np.all(outcome.values.real > 0)
    np.testing.assert_allclose(np.sort(abs(1 / outcome.values))[:4], nearest, rtol=1e-9)
    np.testing.assert_allclose(outcome.basis.T @ outcome.basis, np.eye(len(outcome.values)), atol=1e-12)
    assert np.any(run(engine, priority=abs)[0].values.real < 0)


def test_the_caller_stops_it_between_restarts(engine):
    answers = iter([False] * 5 + [True])
    outcome, _ = run(engine, stop=lambda: next(answers))
    assert (outcome.steps, outcome.reason) == (5, krylov.STOPPED)


def test_it_says_when_it_runs_out_of_restarts(engine):
    outcome, _ = run(engine, size=8, restarts=1)
    assert (outcome.restarts, outcome.reason) == (1, krylov.OUT_OF_RESTARTS)


def test_an_interrupt_in_the_operator_reaches_the_caller(engine):
    def interrupted(vector):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(engine, apply=interrupted)


@pytest.mark.parametrize("seed", range(12))
def test_a_nilpotent_operator_ends_with_a_reason(engine, seed):
    """An improper system has such a part, whose Ritz values LAPACK may refuse to reorder."""
    random = np.random.default_rng(seed)
    Q = np.linalg.qr(random.standard_normal((8, 8)))[0]
    N = Q @ np.kron(np.eye(4), [[0, 1], [0, 0]]) @ Q.T
    task = krylov.KrylovTask(N.dot, random.standard_normal(8), ZeroFilter(0.0), wanted=2, size=4, restarts=5)
    outcome = Engine.choose(engine).krylov_schur(task)
    assert outcome.reason and outcome.steps >= 4 and np.all(abs(outcome.values) < 1e-3)
