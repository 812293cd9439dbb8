"""Large systems whose intermediate model needs a second look."""

import numpy as np
import scipy.sparse as sparse
from random_circuits import is_passive, worst_relative_error

import passivemor as pm


def tree_with_tanks(folder, seed):
    """An RC tree with a few series resonators that its ports barely excite, and their frequencies."""
    random, lines = np.random.default_rng(seed), ["* a tree", "Rg n0 0 100"]
    for k in range(1, 1500):
        lines.append(f"R{k} n{k} n{random.integers(max(0, k - 8), k)} {10 ** random.uniform(-1, 2)}")
        lines.append(f"C{k} n{k} 0 {10 ** random.uniform(-17, -14)}")
    hertz = 10 ** random.uniform(7, 9.9, 6)
    for k, omega in enumerate(2 * np.pi * hertz):
        ohms = 10 ** random.uniform(4, 7)
        henries = 10 ** random.uniform(3, 6) * ohms / omega
        lines += [f"Rt{k} n{random.integers(1500)} a{k} {ohms}", f"Lt{k} a{k} b{k} {henries}"]
        lines.append(f"Ct{k} b{k} 0 {1 / omega**2 / henries}")
    (folder / "tree.sp").write_text("\n".join(lines) + "\n")
    return pm.load(folder / "tree.sp", ports=["n0", "n700", "n1499"], form="y"), hertz


def test_a_weak_sharp_resonance_is_found(tmp_path):
    system, hertz = tree_with_tanks(tmp_path, seed=9)
    result = pm.reduce(system, (1e6, 1e10), tol=1e-3, engine="scipy")
    assert worst_relative_error(system.measure, system.response(hertz), result.model.response(hertz)) <= 1e-3


def test_undamped_peaks_do_not_put_a_tolerance_out_of_reach():
    nodes = 700
    steps = sparse.eye_array(nodes - 1, nodes) - sparse.eye_array(nodes - 1, nodes, k=1)
    E = sparse.diags_array(np.repeat([2e-12 / nodes, 5e-9 / nodes], [nodes, nodes - 1]))
    line = pm.System(sparse.block_array([[None, -steps.T], [steps, None]]), np.eye(E.shape[0])[:, [0, nodes - 1]], E=E)
    result, hertz = pm.reduce(line, (1e6, 2e10), tol=1e-7, engine="scipy"), np.linspace(1e6, 2e10, 70)[:-1]
    assert is_passive(result.model)
    assert worst_relative_error(line.measure, line.response(hertz), result.model.response(hertz)) <= 1e-7
