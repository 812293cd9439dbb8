"""How soon Krylov–Schur may stop: a callback ends the search as soon as the robustness check passes."""

import numpy as np
from figures import BLUE, GREEN, GREY, ORANGE, run
from matplotlib.figure import Figure

import passivemor as pm


def true_radius(system, zeros):
    """The lowest eigenvalue of the projected model's dissipation. It is negative where X̂ is no certificate."""
    try:
        return np.linalg.eigvalsh(pm.kyp_matrix(pm.project_subspace(system, zeros.U, zeros.V)))[0] / 2
    except pm.InfeasibleError:
        return np.nan


def stop_when_certified(system, xi, engine):
    """The two zeros nearest 0, only as accurate as a passive model needs them."""

    def certified(zeros):
        return pm.check_subspace(system, zeros.U, zeros.V, zeros.W, xi=xi).certified

    return pm.spectral_zeros(system, 2, xi=xi, engine=engine, callback=certified)


def history(system, xi, engine):
    """A row of figures for each restart of the same search, run to its end."""
    rows = []

    def record(zeros):
        check = pm.check_subspace(system, zeros.U, zeros.V, zeros.W, xi=xi)
        rows.append((zeros.steps, check.residual, check.perturbation, check.bound, true_radius(system, zeros)))

    pm.spectral_zeros(system, 2, xi=xi, engine=engine, callback=record)
    return rows


def main(size=200, engine="auto"):
    system = pm.gallery.rlc_circuit(size)
    figure = Figure(figsize=(10, 7), layout="constrained")
    columns = figure.subplots(2, 2, sharex=True, sharey="row").T
    numbers = {}
    for xi, (sizes, radii) in zip((0.0, 0.5), columns, strict=True):
        zeros = stop_when_certified(system, xi, engine)
        rows = history(system, xi, engine)
        steps, residual, perturbation, bound, radius = np.array(rows).T
        numbers[xi] = {"steps": steps, "residual": residual, "bound": bound, "radius": radius, "zeros": zeros}
        print(
            f"ξ = {xi}: {zeros.reason} after {zeros.steps} steps\nsteps  residual  perturbation      bound  true radius"
        )
        for row in rows:
            print("{:5} {:9.1e} {:13.1e} {:10.2e} {:12.2e}".format(*row))

        sizes.semilogy(steps, perturbation, "o-", color=ORANGE, label="perturbation")
        sizes.semilogy(steps, residual, "s-", color=BLUE, label="relative residual")
        radii.plot(steps, radius, "o-", color=GREEN, label="true radius")
        radii.plot(steps, bound, ".--", color="k", label="bound (ξ − perturbation)/2")
        radii.axhline(0, color=GREY, linewidth=0.8)
        if xi:
            sizes.axhline(xi, color=GREY, linestyle="--", label="margin ξ")
            for axes in (sizes, radii):
                axes.axvline(zeros.steps, color=GREY, linestyle=":")
        verdict = "certified" if bound[-1] > 0 else "converged, but not certified,"
        sizes.set(title=f"ξ = {xi:g}: {verdict} after {zeros.steps} steps")
        radii.set(xlabel="Krylov–Schur steps", ylim=(-0.1, 0.35))
        sizes.legend(loc="best")
        radii.legend(loc="best")
    return figure, numbers


if __name__ == "__main__":
    run(main)
