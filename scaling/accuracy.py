"""Order against error: passivemor's two methods, tuned PRIMA, and pyMOR's positive-real balanced truncation.

    python scaling/accuracy.py [--cases NAME ...] [--methods NAME ...] [--plot FILE.png]

Every error is measured by direct solves of the original. The third-party circuits are included when
PASSIVEMOR_DATA names their folder.
"""

import argparse
import functools
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

import passivemor as pm
from passivemor.systems.descriptor import dense
from passivemor.systems.response import Resolvent

TOLERANCES = (1e-2, 1e-4, 1e-6)
FREQUENCIES = 201
LARGEST_PRIMA = 320
LARGEST_DENSE = 1000
DEFLATION = 1e-12
"""A Krylov vector that keeps less of its length adds nothing to the basis."""
GRID_PORTS = ["n0_2679_17913", "n1_9333_17927", "n1_5114_647", "n1_333_2408"]
MATRIX_BANDS = {
    "mna1": (1e3, 1e11),
    "MNA_4": (1e3, 1e10),
    "RCL-1-SISO": (1e-3, 1e2),
    "RCL-2-SISO": (1e-3, 1e2),
    "tline": (1e6, 1e10),
}


def cases():
    """For each name, a function that makes the system, and its band."""
    known = {
        "paper's circuit": (pm.gallery.rlc_circuit, (1e-3, 1e3)),
        "random pH": (lambda: pm.gallery.random_port_hamiltonian(40, 2), (1e-3, 1e3)),
        "power grid": (lambda: pm.gallery.power_grid(100), (1e6, 1e10)),
    }
    if folder := os.environ.get("PASSIVEMOR_DATA"):
        deck = Path(folder, "circuits/ibmpg1t.spice.bz2")
        known["ibmpg1t"] = (lambda: pm.load(deck, GRID_PORTS), (1e6, 1e10))
        for name, band in MATRIX_BANDS.items():
            known[name] = (functools.partial(pm.load, Path(folder, "matrices", f"{name}.mat")), band)
    return known


class Reached(NamedTuple):
    """What a method reached for one tolerance. The error is that of the direct solves."""

    order: int
    error: float
    radius: float | None = None


class Truth:
    """The original's response by direct solves."""

    def __init__(self, system, band):
        self.system = system
        self.band = band
        self.hertz = np.geomspace(*band, FREQUENCIES)
        self.response = system.response(self.hertz)

    def error(self, model):
        try:
            resolvent = Resolvent(model, 2 * np.pi * np.sqrt(np.prod(self.band)))
        except pm.InputError:
            return np.inf
        return self.system.measure.errors(self.response, resolvent.transfer(2j * np.pi * self.hertz)).max()


def lowest_order(error_at, tol, ceiling):
    """The lowest order up to `ceiling` that meets `tol`, by bisection, or None."""
    if ceiling < 1 or error_at(ceiling) > tol:
        return None
    fails = 0
    holds = ceiling
    while holds - fails > 1:
        middle = (fails + holds) // 2
        if error_at(middle) <= tol:
            holds = middle
        else:
            fails = middle
    return holds


def orthogonalized(vectors, basis):
    """Two sweeps of Gram–Schmidt against an orthonormal basis."""
    for _ in range(2):
        vectors = vectors - basis @ (basis.conj().T @ vectors)
    return vectors


def arnoldi_blocks(system, shift):
    """The blocks of block Arnoldi at one shift, without end, in real columns."""
    solver = splu(csc_array(shift * system.E - system.A))
    forcing = dense(system.B).astype(np.result_type(shift, float))
    history = np.zeros((system.order, 0))
    while True:
        block = np.linalg.qr(orthogonalized(solver.solve(forcing), history))[0]
        history = np.hstack([history, block])
        forcing = system.E @ block
        yield np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


def krylov_basis(system, shifts, size):
    """An orthonormal basis of the block Krylov spaces at the shifts, taken in turn."""
    spaces = [arnoldi_blocks(system, shift) for shift in shifts]
    basis = np.empty((system.order, size), order="F")
    known = 0
    for space in size * spaces:
        for column in next(space).T:
            column = orthogonalized(column, basis[:, :known])
            length = np.linalg.norm(column)
            if length > DEFLATION:
                basis[:, known] = column / length
                known += 1
            if known == size:
                return basis
    return basis[:, :known]


def shift_sets(band):
    """2, 4 and 8 real or imaginary shifts over parts of the band; then single ones, three to a decade."""
    bottom, top = 2 * np.pi * np.array(band)
    sets = []
    for high, low in [(1, 1e-1), (1, 1e-2), (1, 1e-4), (3e-2, 1e-3), (3e-2, 1e-4)]:
        for count in (2, 4, 8):
            points = np.geomspace(high * top, max(bottom, low * top), count)
            sets += [list(1j * points), list(points)]
    return sets + [[unit * shift] for shift in np.geomspace(top, 1e-4 * top, 13) for unit in (1, 1j)]


def congruence_errors(truth, V):
    """The error of the congruence with the first columns of V, as a function of their number."""
    system = truth.system
    A = V.T @ (system.A @ V)
    E = V.T @ (system.E @ V)
    B = V.T @ dense(system.B)
    C = system.C @ V

    @functools.cache
    def error_at(order):
        kept = slice(order)
        return truth.error(system.with_matrices(A[kept, kept], B[kept], C[:, kept], system.D, E[kept, kept]))

    return error_at


def prima(truth):
    """For each tolerance, the lowest order over all the sets of shifts."""
    best = {}
    for shifts in shift_sets(truth.band):
        to_beat = {tol: best[tol].order if tol in best else LARGEST_PRIMA + 1 for tol in TOLERANCES}
        V = krylov_basis(truth.system, shifts, min(truth.system.order, to_beat[TOLERANCES[-1]], LARGEST_PRIMA))
        error_at = congruence_errors(truth, V)
        for tol in TOLERANCES:
            order = lowest_order(error_at, tol, min(V.shape[1], to_beat[tol] - 1))
            if order:
                best[tol] = Reached(order, error_at(order))
    return best


def positive_real_truncation(truth):
    """The same for pyMOR's PRBTReductor, which needs an invertible E and D + Dᵀ ≻ 0."""
    system = truth.system
    if system.order > LARGEST_DENSE or np.linalg.eigvalsh(system.D + system.D.T)[0] <= 0:
        return {}
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import PRBTReductor

    set_log_levels({"pymor": "ERROR"})
    system = system.to_dense()
    A = np.linalg.solve(system.E, system.A)
    B = np.linalg.solve(system.E, system.B)
    reductor = PRBTReductor(LTIModel.from_matrices(A, B, system.C, system.D))

    @functools.cache
    def error_at(order):
        return truth.error(pm.System(*reductor.reduce(order).to_abcde_matrices()))

    found = {}
    for tol in TOLERANCES:
        order = next((order for order in range(1, system.order) if error_at(order) <= tol), None)
        if order:
            found[tol] = Reached(order, error_at(order))
    return found


def ours(truth, method="auto"):
    """The same for passivemor, which is given the band and the tolerance, and never sees the direct solves.

    Each entry also has the passivity radius.
    """
    found = {}
    for tol in TOLERANCES:
        try:
            result = pm.reduce(truth.system, truth.band, tol, method=method)
        except pm.InfeasibleError:
            continue
        if method == "auto" or result.subspace is not None:  # Otherwise the model is the default method's.
            found[tol] = Reached(result.order, truth.error(result.model), result.radius)
    return found


METHODS = {
    "default": ours,
    "zeros": functools.partial(ours, method="zeros"),
    "tuned PRIMA": prima,
    "pyMOR PRBT": positive_real_truncation,
}


def plot(results, path):
    columns = min(5, len(results))
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(2.6 * columns + 1, 2.7 * rows + 0.5), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    lines = {}
    for panel, (name, by_method) in zip(panels, results.items(), strict=False):
        for method, style in zip(METHODS, ("C0o-", "C3d-.", "C1s--", "C2^:"), strict=True):
            found = by_method.get(method)
            if found:
                orders = [reached.order for reached in found.values()]
                lines[method] = panel.semilogy(orders, list(found), style)[0]
        panel.set(title=name, xlabel="order", xlim=0, ylim=(3e-8, 3e-2))
        panel.xaxis.get_major_locator().set_params(integer=True, nbins=5)
        panel.grid(alpha=0.3)
    for panel in panels[len(results) :]:
        panel.remove()
    figure.supylabel("tolerance")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))
    figure.savefig(path, dpi=100)


def print_radii(results):
    print("\nPassivity radii, in SI units.\n\n| case | default | zeros |\n|---|---|---|")
    for name, by_method in results.items():
        rows = (by_method.get(method, {}) for method in ("default", "zeros"))
        cells = (" / ".join(f"{row[tol].radius:.2g}" if tol in row else "–" for tol in TOLERANCES) for row in rows)
        print(f"| {name} | {' | '.join(cells)} |")


def order_text(reached, tol):
    if reached is None:
        return "–"
    return str(reached.order) if reached.error <= tol else f"{reached.order} (missed)"


def main(arguments=None):
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=known, default=list(known))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args(arguments)
    methods = arguments.methods
    print(
        f"Orders for the tolerances {', '.join(f'{tol:.0e}' for tol in TOLERANCES)}, and CPU seconds for all three.\n"
    )
    print(f"| case | states | ports | {' | '.join(methods)} |\n{'|---' * (3 + len(methods))}|")
    results = {}
    for name in arguments.cases:
        make, band = known[name]
        truth = Truth(make(), band)
        cells = []
        results[name] = {}
        for method in methods:
            start = time.process_time()
            found = METHODS[method](truth)
            results[name][method] = found
            orders = [order_text(found.get(tol), tol) for tol in TOLERANCES]
            cells.append(f"{' / '.join(orders)} ({time.process_time() - start:.1f} s)" if found else "–")
        print(f"| {name} | {truth.system.order:,} | {len(truth.system.ports)} | {' | '.join(cells)} |", flush=True)
    print_radii(results)
    if arguments.plot:
        plot(results, arguments.plot)
    return results


if __name__ == "__main__":
    main()
