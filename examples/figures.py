"""What the examples share: the H∞ error, the four-panel figure, and the command line."""

import argparse
from pathlib import Path

import numpy as np
import scipy.linalg as linalg
from matplotlib.figure import Figure

import passivemor as pm

OMEGA = np.geomspace(1e-2, 1e3, 600)
BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#d9541e", "#1b9e5a", "#777777"


def response(system):
    """H(iω) on OMEGA, for a system with an invertible E."""
    system = system.to_dense()
    T, Q = linalg.schur(np.linalg.solve(system.E, system.A), output="complex")
    B = Q.conj().T @ np.linalg.solve(system.E, system.B)
    C = system.C @ Q
    pencil = -T
    states = []
    for omega in OMEGA:
        np.fill_diagonal(pencil, 1j * omega - T.diagonal())
        states.append(linalg.solve_triangular(pencil, B, check_finite=False))
    return C @ np.array(states) + system.D


def singular_values(H):
    return np.linalg.svd(H, compute_uv=False)


def peak(system, H):
    """‖H‖∞, from the samples and from infinity."""
    return max(singular_values(H).max(), np.linalg.norm(system.D, 2))


def relative_error(system, H, model):
    """‖H − Ĥ‖∞ / ‖H‖∞, the paper's measure."""
    return singular_values(H - response(model)).max() / peak(system, H)


def sweep_figure(system, results, errors, margin):
    """Interpolation points and errors over ξ, and the singular values of the best model and of its error."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    (points, over_xi), (gain, gap) = figure.subplots(2, 2)
    shifts = np.array([result.xi for result in results])
    zeros = pm.spectral_zeros(system, count=system.order).values
    points.plot(
        zeros.real, zeros.imag, ".", color=BLUE, markersize=4 if len(zeros) > 20 else 10, label="spectral zeros"
    )
    for result in results[1:-1]:
        chosen = result.chosen_zeros - result.xi / 2
        points.plot(chosen.real, chosen.imag, "+", color="m", alpha=0.15 + 0.7 * result.xi / shifts[-1])
    for result, color in ((results[0], "k"), (results[-1], GREEN)):
        chosen = result.chosen_zeros - result.xi / 2
        points.plot(chosen.real, chosen.imag, "+", color=color, markersize=11, mew=2, label=f"ξ = {result.xi:.3g}")
    points.set(xlabel="real part", ylabel="imaginary part", title="Interpolation points σ − ξ/2")
    points.set_xlim(right=points.get_xlim()[1] + 0.3 * np.ptp(points.get_xlim()))
    points.legend(loc="upper right")

    within = shifts <= margin
    over_xi.plot(shifts[within], errors[within], "x", color=BLUE, label="ξ ≤ Ξ")
    if not within.all():
        over_xi.plot(shifts[~within], errors[~within], "o", color=ORANGE, fillstyle="none", label="ξ > Ξ")
    over_xi.axvline(margin, color=GREY, linestyle=":", label=f"Ξ = {margin:.4g}")
    over_xi.set(xlabel="ξ", ylabel="relative H∞ error", title="Error over the shift", ylim=(0, 1.1 * errors.max()))
    over_xi.legend(loc="lower left")

    best = results[errors.argmin()]
    H = response(system)
    reduced = response(best.model)
    lines = (
        gain.loglog(OMEGA, singular_values(H), color=BLUE),
        gain.loglog(OMEGA, singular_values(reduced), "--", color=ORANGE),
    )
    gain.legend([group[0] for group in lines], [f"order {system.order}", f"order {best.order}, ξ = {best.xi:.3g}"])
    gain.set(xlabel="ω (rad/s)", title="Singular values of H and of the best Ĥ")
    gap.loglog(OMEGA, singular_values(H - reduced), color=BLUE)
    gap.set(xlabel="ω (rad/s)", title="Singular values of H − Ĥ")
    return figure


def run(*examples):
    """Run each example's `main`, and save its figure under its name in the folder that the command line names."""
    parser = argparse.ArgumentParser(description="Reproduce experiments on interpolation at spectral zeros.")
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the pictures (default: figures)")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for main in examples:
        path = folder / f"{Path(main.__code__.co_filename).stem}.png"
        main()[0].savefig(path, dpi=90)
        print(f"wrote {path}\n")
