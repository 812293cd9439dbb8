"""All the zeros in a region, and the callback, against LAPACK."""

import json

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from small_systems import reference_zeros
from zero_cases import CASES, assert_same_zeros, inside, mesh

import passivemor as pm
from passivemor.cli.main import main
from passivemor.eigensolver import search
from passivemor.eigensolver.coverage import Coverage
from passivemor.eigensolver.request import Rectangle
from passivemor.pencil.folded import folded_values


@pytest.mark.parametrize("name", CASES)
def test_all_zeros_in_a_region_are_lapacks(engine, name):
    system, xi, region, count = CASES[name]
    zeros = pm.spectral_zeros(system, "all", xi=xi, region=region, engine=engine)
    assert zeros.converged and zeros.engine == engine and zeros.residuals.max() < 1e-11
    assert_same_zeros(zeros.values, inside(reference_zeros(system, xi), region))
    assert len(zeros.values) == count == np.linalg.matrix_rank(np.vstack([zeros.U, zeros.V]))


@pytest.mark.parametrize("tol", [1e-10, 1e-7, 1e-4])
def test_the_error_of_converged_vectors_is_not_taken_for_a_mirror_image(tol):
    system, xi, region, _ = CASES["not reciprocal"]
    zeros = pm.spectral_zeros(system, "all", xi=xi, region=region, engine="scipy", tol=tol)
    assert zeros.converged
    assert_same_zeros(zeros.values, inside(reference_zeros(system, xi), region), 100 * tol)


@pytest.mark.parametrize(("x", "y"), [(-1, 1), (1, -1), (-1, -1)])
def test_a_mirrored_region_has_the_mirror_images(x, y):
    system, xi, region, _ = CASES["resonant"]
    mirrored = (*sorted(x * side for side in region[:2]), *sorted(y * side for side in region[2:]))
    zeros = pm.spectral_zeros(system, "all", xi=xi, region=mirrored, engine="scipy")
    assert_same_zeros(x * zeros.values, inside(reference_zeros(system, xi), region))


@pytest.mark.parametrize("name", ["auto", "scipy"])
def test_a_region_without_zeros(name):
    zeros = pm.spectral_zeros(CASES["resonant"][0], "all", region=(5, 6, 5, 6), engine=name)
    assert zeros.converged and zeros.V.shape == (96, 0) and str(zeros).startswith("0 spectral zeros")


def test_the_active_case_has_zeros_on_the_axis():
    system, xi, region, _ = CASES["on the axis"]
    exact = reference_zeros(system, xi)
    assert np.count_nonzero((abs(exact.real) < 1e-10) & (region[2] < exact.imag) & (exact.imag < region[3])) >= 4


@pytest.mark.parametrize("seed", range(8))
def test_random_systems_in_random_regions(seed):
    random = np.random.default_rng(seed)
    system = pm.gallery.random_port_hamiltonian(40, 1 + seed % 3, seed=seed)
    exact = reference_zeros(system)
    right, top = np.quantile(abs(exact.real), random.uniform(0.5, 0.9)), abs(exact.imag).max() * random.uniform(0.5, 1)
    region = (0, 1.001 * right, top * random.uniform(-0.3, 0.3), top)
    zeros = pm.spectral_zeros(system, "all", region=region, engine="scipy")
    assert zeros.converged and len(zeros.values)
    assert_same_zeros(zeros.values, inside(exact, region))


def test_some_zeros_of_a_region_are_those_nearest_its_middle(engine):
    system, xi, region, _ = CASES["resonant"]
    exact, zeros = inside(reference_zeros(system, xi), region), pm.spectral_zeros(system, 9, None, xi, region, engine)
    nearest = exact[np.argsort(abs(exact - zeros.near))[:9]]
    assert zeros.near == 1.5 + 1.6j
    assert_same_zeros(zeros.values, np.r_[nearest, nearest.conj()])


def test_copies_of_an_unwanted_zero_are_filtered_out(monkeypatch):
    """Each of the mesh's 121 loops has a zero at R/L, just below the region."""

    def found():
        sizes, run = [], search.ZeroSearch.run
        with monkeypatch.context() as patch:
            patch.setattr(search.ZeroSearch, "run", lambda self: (run(self), sizes.append(len(self.found.R)))[0])
            zeros = pm.spectral_zeros(mesh(12), "all", region=(0, 0.3, 0.02, 0.45), engine="scipy")
        return zeros.values, sizes[0]

    values, size = found()
    monkeypatch.setattr(search.ZeroSearch, "_priority", lambda self, folded: abs)
    unfiltered, more = found()
    assert_same_zeros(values, unfiltered)
    assert len(values) and more > 1.2 * size


def test_as_many_copies_as_are_asked_for(engine):
    zeros = pm.spectral_zeros(mesh(12), 5, near=0.01, engine=engine)
    np.testing.assert_allclose(zeros.values[:5], 0.01, rtol=1e-9)
    assert zeros.converged and len(zeros.values) <= 6 and np.linalg.matrix_rank(zeros.V) == len(zeros.values)


def test_a_callback_sees_each_restart_and_can_stop_the_search(engine):
    system, seen = pm.gallery.rlc_circuit(400), []
    whole = pm.spectral_zeros(system, 2, xi=0.5, engine=engine, callback=seen.append)
    assert [zeros.restarts for zeros in seen] == list(range(1, whole.restarts + 1))
    assert whole.converged and not any(zeros.converged for zeros in seen)
    assert seen[0].residuals.max() > 1e-8 > 1e-13 > seen[-1].residuals.max()
    assert_same_zeros(whole.values, pm.spectral_zeros(system, 2, xi=0.5, engine=engine).values)

    def certified(zeros):
        return pm.check_subspace(system, zeros.U, zeros.V, zeros.W, xi=0.5).certified

    early = pm.spectral_zeros(system, 2, xi=0.5, engine=engine, callback=certified)
    assert certified(early) and early.steps < whole.steps / 2
    assert (early.converged, early.reason) == (False, "the callback stopped it")


def test_an_error_in_the_callback_reaches_the_caller(engine):
    with pytest.raises(ZeroDivisionError):
        pm.spectral_zeros(pm.gallery.rlc_circuit(30), engine=engine, callback=lambda zeros: 1 / 0)


@pytest.mark.parametrize("region", [None, (0, np.inf, 0, 1), abs])
def test_all_zeros_of_a_large_system_need_a_bounded_region(region):
    with pytest.raises(pm.InputError, match="bounded region"):
        pm.spectral_zeros(pm.gallery.rlc_circuit(300), "all", region=region)


def test_a_small_system_needs_none():
    system = pm.gallery.rlc_circuit(30)
    assert_same_zeros(pm.spectral_zeros(system, "all").values, inside(reference_zeros(system), (0, 99, 0, 99)))


def test_a_single_mode_against_its_closed_form(engine):
    # H = 1 + 3/(s + 1) has its zero at 2, and the decoupled modes have theirs at 3, 4, ...
    system = pm.System(sparse.diags_array(-np.r_[1.0, 3:300]), 3**0.5 * np.eye(298, 1), D=1.0)
    zeros = pm.spectral_zeros(system, "all", region=(0, 6.5, -1, 1), engine=engine)
    assert_same_zeros(zeros.values, np.arange(2, 7))


def test_the_command_finds_all(tmp_path, capsys):
    system, xi, region, _ = CASES["resonant"]
    pm.save(system, path := str(tmp_path / "mesh.npz"))
    options = ["--count", "all", "--region", *map(str, region), "--xi", str(xi), "--engine", "scipy", "--json"]
    assert main(["zeros", path, *options]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["converged"] and report["targets"] > 1
    assert_same_zeros(np.array(report["zeros"]) @ [1, 1j], inside(reference_zeros(system, xi), region))


coordinates = st.floats(0, 2).map(lambda value: round(value, 2))


@given(st.lists(st.tuples(coordinates, coordinates, st.floats(0.02, 3)), min_size=1, max_size=5))
def test_a_region_without_a_gap_is_cleared_everywhere(targets):
    coverage, cleared = Coverage(Rectangle(0, 1, 0.5, 2), 0.5 + 1j), np.zeros(900, dtype=bool)
    points = (np.linspace(0, 1, 30)[:, None] + 1j * np.linspace(0.5, 2, 30)).ravel()
    for x, y, radius in targets:
        coverage.clear(complex(x, y), radius)
        cleared |= abs(folded_values(complex(x, y), points)) > radius
    gap = coverage.gap(np.inf)
    assert cleared.all() if gap is None else coverage.rectangle.nearest(gap) == gap and not coverage.covers(gap, 0.01)
