"""The README's picture: a power grid and its reduced model, compared by direct solves."""

import numpy as np
from figures import BLUE, GREY, ORANGE, run
from matplotlib.figure import Figure

import passivemor as pm

BAND, TOLERANCE = (1e6, 1e10), 1e-4


def main(side=230, frequencies=81):
    grid = pm.gallery.power_grid(side)
    result = pm.reduce(grid, BAND, TOLERANCE)
    hertz = np.geomspace(*BAND, frequencies)
    H, reduced = grid.response(hertz), result.model.response(hertz)
    errors = np.linalg.norm(H - reduced, 2, axis=(1, 2)) / np.linalg.norm(H, 2, axis=(1, 2))

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    impedance, error = figure.subplots(1, 2)
    full = impedance.loglog(hertz, abs(H[:, :, 0]), color=BLUE)
    small = impedance.loglog(hertz[::2], abs(reduced[::2, :, 0]), ".", color=ORANGE)
    impedance.legend([full[0], small[0]], [f"{grid.order:,} states", f"{result.order} states"])
    impedance.set(title="Impedances from the first port", xlabel="Hz", ylabel="Ω")
    error.loglog(hertz, errors, color=ORANGE)
    error.axhline(TOLERANCE, color=GREY, linestyle="--", label="tolerance")
    error.legend()
    error.set(title="Relative error", xlabel="Hz")
    return figure, {"result": result, "errors": errors}


if __name__ == "__main__":
    run(main)
