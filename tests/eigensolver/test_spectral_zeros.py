import numpy as np
import pytest
import scipy.sparse as sparse
from random_circuits import random_circuit
from small_systems import UNITS, disguised, inductor, lag, reference_zeros, tank, total
from zero_cases import convection

import passivemor as pm
from passivemor.eigensolver import search
from passivemor.gallery import power_grid, random_port_hamiltonian, rlc_circuit

NEAREST = [1.0221769235, 1.0547439971, 1.1096210550]
LADDER = rlc_circuit(30)


def assert_deflating(system, zeros, tolerance=1e-9):
    U, V, W, R, xi = zeros.U, zeros.V, zeros.W, zeros.R, zeros.xi
    assert all(np.isrealobj(M) for M in (U, V, W, R)) and np.linalg.matrix_rank(np.vstack([U, V])) == len(R)
    A = system.A + xi / 2 * system.E
    for left, right in (
        (A @ V + system.B @ W, system.E @ V @ R),
        (A.T @ U + system.C.T @ W, -system.E.T @ U @ R),
        (system.B.T @ U, -system.C @ V - (system.D + system.D.T) @ W + xi * W),
    ):
        assert np.linalg.norm(left - right) <= tolerance * np.linalg.norm(left)
    np.testing.assert_allclose(np.sort(abs(np.linalg.eigvals(R))), np.sort(abs(zeros.values)), rtol=1e-9)


def assert_nearest(system, zeros, count, wanted=lambda zero: zero.real > 1e-7):
    exact = np.array([zero for zero in reference_zeros(system, zeros.xi) if wanted(zero)])
    distances = np.sort(abs(exact - zeros.near))[:count]
    np.testing.assert_allclose(abs(zeros.values - zeros.near)[: len(distances)], distances, atol=1e-9)
    assert abs(zeros.values[:, None] - exact).min(axis=1).max() < 1e-9 and zeros.converged


def test_the_three_zeros_of_the_circuit_nearest_the_origin(engine):
    system = rlc_circuit()
    for name in engine, "auto":
        zeros = pm.spectral_zeros(system, 3, near=0, engine=name)
        np.testing.assert_allclose(zeros.values, NEAREST, atol=1e-10, rtol=0)
        assert (zeros.engine, zeros.steps > 0) == ((engine, True) if name == engine else ("lapack", False))
        assert zeros.residuals.max() < 1e-12 and "converged" in zeros.reason
        assert_deflating(system, zeros)


@pytest.mark.parametrize(("near", "xi"), [(0, 0.3), (7.5, 0), (5 + 12j, 0), (10j, 0.5), (1.2 + 0.01j, 0), (0, 2.0)])
def test_real_and_complex_targets(engine, near, xi):
    zeros = pm.spectral_zeros(LADDER, 5, near, xi, engine=engine)
    assert_nearest(LADDER, zeros, 5)
    assert_deflating(LADDER, zeros)
    np.testing.assert_allclose(np.sort(zeros.values.imag), -np.sort(zeros.values.imag)[::-1], atol=1e-9)


def test_a_function_as_the_region(engine):
    def wanted(zero):
        return zero.real > 1.3

    zeros = pm.spectral_zeros(LADDER, 3, region=wanted, engine=engine)
    assert_nearest(LADDER, zeros, 3, wanted)
    assert len(zeros.values) == 3


@pytest.mark.parametrize("region", [(1.1, 3.0, -1, 1), (4.0, 6.0, 8.0, 11.0), (100, 101, 0, 1)])
def test_a_region_with_fewer_zeros_than_were_asked_for(engine, region):
    exact = reference_zeros(LADDER)
    inside = exact[
        (exact.real > region[0]) & (exact.real < region[1]) & (exact.imag > region[2]) & (exact.imag < region[3])
    ]
    zeros = pm.spectral_zeros(LADDER, 8, region=region, engine=engine)
    np.testing.assert_allclose(
        np.sort_complex(zeros.values[zeros.values.imag >= 0]), np.sort_complex(inside), atol=1e-9
    )
    assert zeros.reason == "no more zeros pass the filter"


def test_a_target_that_is_a_zero_or_a_pole(engine):
    zero = pm.spectral_zeros(LADDER, 1).values[0].real
    assert_nearest(LADDER, pm.spectral_zeros(LADDER, 4, zero, engine=engine), 4)
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(40, 40)).tolil()
    line[0, 0] = line[-1, -1] = -1
    floating = pm.System(line.tocsr(), np.eye(40, 1), D=0.1)
    assert_nearest(floating, pm.spectral_zeros(floating, 4, engine=engine), 4)
    line[0, 0] = -2
    blocking = pm.System(line.tocsr(), np.eye(40, 1), -np.eye(1, 40), 1.0)
    assert_nearest(blocking, pm.spectral_zeros(blocking, 4, engine=engine), 4, lambda zero: zero.real > 1e-5)


def test_both_copies_of_a_double_zero_are_found(engine):
    twins = pm.System(*(sparse.block_diag([sparse.csr_array(getattr(LADDER, name))] * 2) for name in "ABCDE"))
    zeros = pm.spectral_zeros(twins, 4, engine=engine)
    np.testing.assert_allclose(zeros.values, np.repeat(pm.spectral_zeros(LADDER, 2).values, 2), rtol=1e-9)
    assert_deflating(twins, zeros)


@pytest.mark.parametrize("feedthrough", [0, 1])
def test_a_tiny_system_has_only_so_many(engine, feedthrough):
    system = random_port_hamiltonian(6, 2)
    system = system if feedthrough else pm.System(system.A, system.B)
    zeros = pm.spectral_zeros(system, 20, engine=engine)
    assert len(zeros.values) == (6 if feedthrough else 4)
    assert_nearest(system, zeros, 20)
    assert pm.spectral_zeros(lag(feedthrough=1.0), engine=engine).values == pytest.approx([2**0.5])


@pytest.mark.parametrize(("rate", "impedance"), UNITS[1:])
def test_units_do_not_matter(engine, rate, impedance):
    scaled = pm.System(LADDER.A, LADDER.B, impedance * LADDER.C, impedance * LADDER.D, LADDER.E / rate)
    for name in engine, "auto":
        zeros = pm.spectral_zeros(scaled, 3, engine=name)
        np.testing.assert_allclose(zeros.values / rate, pm.spectral_zeros(LADDER, 3).values, rtol=1e-9)


def test_a_power_grid_in_si_units(engine):
    system = power_grid(25)
    zeros = pm.spectral_zeros(system, 4, engine=engine)
    assert zeros.converged and len(zeros.values) >= 4
    for zero in zeros.values:
        H = system.transfer(zero)
        assert np.linalg.svd(H + system.transfer(-zero).T)[1][-1] < 1e-6 * np.linalg.norm(H, 2)


def test_infinite_zeros_are_not_returned_as_far_ones(engine):
    # H = 1 + s has the constant Φ = 2, so every eigenvalue of the pencil is infinite.
    for seed in range(4):
        system = disguised(total(inductor(), pm.System(-1.0, 1.0, E=0.0)), 1e9, seed=seed)
        for name in engine, "auto":
            assert not len(pm.spectral_zeros(system, engine=name).values)


@pytest.mark.parametrize("seed", [2, 6, 7, 13, 23, 26, 27, 49, 77, 101, 103])
def test_circuits_with_multiple_zeros_at_the_origin_and_at_infinity(seed):
    system = random_circuit(seed, 25).system
    dense, iterated = (pm.spectral_zeros(system, 3, engine=name).values for name in ("auto", "scipy"))
    # One zero lies beyond 1e13. It belongs to a decoupled mode, where Φ is singular to rounding.
    dense = dense[abs(dense) < 1e13]
    np.testing.assert_allclose(dense, iterated, rtol=1e-5)
    for zero in dense:
        at, beside = (np.linalg.svd(system.transfer(s) + system.transfer(-s).T)[1][-1] for s in (zero, 1.1 * zero))
        assert at < 1e-2 * beside and abs(zero) > 1e5


def test_a_slow_zero_is_found_from_a_far_target(engine):
    system = total(lag(feedthrough=1.0), lag(1e-7, -1e-7))
    exact = np.sort(reference_zeros(system).real)[2:]
    np.testing.assert_allclose(np.sort(pm.spectral_zeros(system, near=0.5, engine=engine).values), exact, rtol=1e-6)


def test_a_target_on_the_left_asks_for_the_mirror_images():
    np.testing.assert_allclose(pm.spectral_zeros(rlc_circuit(), 3, -0.1, engine="scipy").values, -np.array(NEAREST))


def test_it_says_when_it_did_not_converge(engine, monkeypatch):
    monkeypatch.setattr(search, "RESTARTS", 0)
    monkeypatch.setattr(search, "MOST_FRUITLESS_TARGETS", 1)
    zeros = pm.spectral_zeros(rlc_circuit(2000), 3, engine=engine)
    assert not zeros.converged and "restarts" in zeros.reason and len(zeros.values) < 3


def test_a_lossless_system_has_no_isolated_zeros(engine):
    for name in engine, "auto":
        with pytest.raises(pm.InfeasibleError, match="pencil is singular"):
            pm.spectral_zeros(tank(), engine=name)


@pytest.mark.parametrize(
    "options",
    [
        {"count": 0},
        {"count": 2.5},
        {"near": np.nan},
        {"near": "0"},
        {"xi": -1},
        {"region": (2, 1, 0, 1)},
        {"region": 3},
        {"engine": "arpack"},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(pm.InputError):
        pm.spectral_zeros(LADDER, **options)


@pytest.mark.parametrize(("cells", "peclet", "near"), [(30, 0.6, 2.0), (60, 0.6, 0.5), (100, 0.8, 1 + 0.5j)])
def test_a_target_whose_mirror_image_is_nearly_a_pole(engine, cells, peclet, near):
    system = convection(cells, peclet)
    assert abs(system.transfer(-near)) > 1e7
    zeros = pm.spectral_zeros(system, 4, near, engine=engine)
    assert_nearest(system, zeros, 4)
    assert_deflating(system, zeros)


@pytest.mark.parametrize(("name", "cells", "port"), [("auto", 60, 30), ("scipy", 60, 30), ("scipy", 60, 0)])
def test_zeros_that_rounding_has_moved_are_not_called_converged(name, cells, port):
    # A port at one cell hardly sees the others. Their zeros are near their poles, which rounding moves by percents.
    system = convection(cells, 0.6, B=np.eye(cells, 1, -port))
    zeros = pm.spectral_zeros(system, 4, 0.0, engine=name)
    assert zeros.residuals.max() < 1e-8 and not zeros.converged and "sensitive" in zeros.reason


def test_a_matrix_free_system(engine):
    system = pm.System(LADDER.A, LADDER.B, 1e-3 * LADDER.C, 1e-3 * LADDER.D, 1e-9 * LADDER.E)

    def solver(s):
        pencil = (s * system.E - system.A).toarray()
        return lambda block, transpose: np.linalg.solve(pencil.T if transpose else pencil, block)

    free = pm.MatrixFreeSystem(system.A, system.B, system.C, system.D, system.E, solver=solver)
    zeros = pm.spectral_zeros(free, 3, xi=2e-4, engine=engine)
    assert zeros.converged
    np.testing.assert_allclose(zeros.values, pm.spectral_zeros(system, 3, xi=2e-4).values, rtol=1e-9)
    assert_deflating(system, zeros)
