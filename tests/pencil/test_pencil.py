import numpy as np
import pytest
import scipy.linalg as linalg
import scipy.sparse as sparse

import passivemor as pm
from passivemor.engines.engine import Engine
from passivemor.pencil.folded import FoldedInverse, images
from passivemor.pencil.shift_invert import ShiftInvert
from passivemor.pencil.shifted import ShiftedPencil

XI = 0.3


def small_system(kind, n=40, m=2):
    random = np.random.default_rng(3)
    pattern = (
        sparse.eye_array(n, k=1) if kind == "ladder" else sparse.random_array((n, n), density=0.4, random_state=random)
    )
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


@pytest.mark.parametrize("sigma", [0.0, 0.7, 2j, 0.5 + 1j])
@pytest.mark.parametrize("kind", ["general", "reciprocal"])
def test_the_folded_operator_has_one_eigenvalue_for_a_zero_and_its_mirror_image(kind, sigma):
    with Engine.choose("scipy").open(small_system(kind), 1.0) as opened:
        zeros = linalg.eigvals(*assembled(opened.operators))
        with ShiftInvert(ShiftedPencil(opened.operators, XI), sigma) as inverse:
            folded = FoldedInverse(inverse)
            F = np.column_stack([folded(unit) for unit in np.eye(40 if kind == "reciprocal" else 80)])
    zeros = zeros[abs(zeros) < 1e8]
    expected = 1 / (zeros[:, None] - images(complex(sigma))).prod(axis=1)
    found = np.repeat(np.linalg.eigvals(F), 80 // len(F))
    for part in np.real, np.imag:
        np.testing.assert_allclose(np.sort(part(found)), np.sort(part(expected)), atol=1e-8)
