"""The paper's first figure: models of order 6 of a circuit with 200 states, for shifts from 0 to Ξ."""

import numpy as np
from figures import relative_error, response, run, sweep_figure

import passivemor as pm


def main(shifts=15):
    system = pm.gallery.rlc_circuit()
    margin = pm.margin(system)
    H = response(system)
    results = [pm.reduce(system, order=6, xi=xi, method="zeros") for xi in np.linspace(0, 0.56, shifts)]
    errors = np.array([relative_error(system, H, result.model) for result in results])
    print(f"Ξ = {margin:.8f}\n     ξ  order    error  radius")
    for result, error in zip(results, errors, strict=True):
        print(f"{result.xi:6.3f} {result.order:6} {error:8.1e} {result.radius:7.4f}")
    return sweep_figure(system, results, errors, margin), {"margin": margin, "results": results, "errors": errors}


if __name__ == "__main__":
    run(main)
