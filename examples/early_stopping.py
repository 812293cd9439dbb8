"""How soon Krylov–Schur may stop: the robustness check of its unconverged Schur vectors, for ξ = 0 and for ξ > 0."""

import numpy as np
from figures import BLUE, GREEN, GREY, ORANGE, run
from matplotlib.figure import Figure

import passivemor as pm
from passivemor.engines.engine import Engine
from passivemor.engines.krylov import KrylovTask
from passivemor.pencil.shift_invert import ShiftInvert, flatten
from passivemor.pencil.shifted import ShiftedPencil
from passivemor.pencil.zero_filter import ZeroFilter

ORDER = 2


def schur_vectors(system, xi, steps, engine):
    """U, V and W for the zeros nearest 0 after some steps, converged or not."""
    with engine.open(system, 1.0) as opened, ShiftInvert(ShiftedPencil(opened.operators, xi), 0.0) as inverse:
        start = flatten(np.hstack([inverse.Y, inverse.X]))
        task = KrylovTask(inverse.apply_flat, start, ZeroFilter(0.0), ORDER, steps, restarts=0, tolerance=1e30)
        basis = engine.krylov_schur(task).basis[:, :ORDER]
        # The Krylov vectors hold only U and V. One more application of the operator gives W as well.
        image, W = inverse.apply(np.hstack(np.split(basis, 2)))
        return *map(opened.layout.to_original, np.hsplit(image, 2)), W


def true_radius(system, U, V):
    """The lowest eigenvalue of the projected model's dissipation. It is negative where X̂ is no certificate."""
    try:
        return np.linalg.eigvalsh(pm.kyp_matrix(pm.project_subspace(system, U, V)))[0] / 2
    except pm.InfeasibleError:
        return np.nan


def main(steps=range(16, 45), engine="auto"):
    system, engine, steps = pm.gallery.rlc_circuit(), Engine.choose(engine), np.array(steps)
    figure, numbers = Figure(figsize=(10, 7), layout="constrained"), {}
    for xi, (sizes, radii) in zip((0.0, 0.5), figure.subplots(2, 2, sharex=True, sharey="row").T, strict=True):
        bases = [schur_vectors(system, xi, count, engine) for count in steps]
        checks = [pm.check_subspace(system, U, V, W, xi=xi) for U, V, W in bases]
        residual, perturbation, bound = np.array([(c.residual, c.perturbation, c.bound) for c in checks]).T
        radius = np.array([true_radius(system, U, V) for U, V, _ in bases])
        numbers[xi] = {"steps": steps, "residual": residual, "bound": bound, "radius": radius}
        print(f"ξ = {xi}\nsteps  residual  perturbation      bound  true radius")
        for row in zip(steps, residual, perturbation, bound, radius, strict=True):
            print("{:5} {:9.1e} {:13.1e} {:10.2e} {:12.2e}".format(*row))

        sizes.semilogy(steps, perturbation, "o-", color=ORANGE, markersize=4, label="perturbation ‖Δ‖")
        sizes.semilogy(steps, residual, "s-", color=BLUE, markersize=4, label="relative residual")
        radii.plot(steps, radius, "o-", color=GREEN, markersize=4, label="true radius")
        radii.plot(steps, bound, ".--", color="k", label="bound (ξ − ‖Δ‖)/2")
        radii.axhline(0, color=GREY, linewidth=0.8)
        title = f"ξ = {xi:g}: never certified"
        if (bound > 0).any():
            first = np.argmax(bound > 0)
            title = f"ξ = {xi:g}: certified after {steps[first]} steps"
            sizes.axhline(xi, color=GREY, linestyle="--", label="margin ξ")
            for axes in (sizes, radii):
                axes.axvline(steps[first], color=GREY, linestyle=":")
        sizes.set(title=title)
        radii.set(xlabel="Krylov–Schur steps", ylim=(-0.5, 0.35))
        sizes.legend(loc="lower left")
        radii.legend(loc="lower right")
    return figure, numbers


if __name__ == "__main__":
    run(main)
