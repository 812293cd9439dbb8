"""The paper's third figure: order 4 of a random two-port of order 6, for shifts up to Ξ and as far beyond as X̂ ≻ 0."""

import numpy as np
from figures import relative_error, response, run, sweep_figure

import passivemor as pm


def main(steps_to_margin=20):
    system = pm.gallery.random_port_hamiltonian(6, 2, radius=0.5, seed=8)
    margin = pm.margin(system)
    H = response(system)
    results = []
    print(f"Ξ = {margin:.8f}, λmin(D + Dᵀ) = {np.linalg.eigvalsh(system.D + system.D.T)[0]:.8f}")
    while True:
        xi = margin * len(results) / (steps_to_margin + 0.5)
        try:
            result = pm.reduce(system, order=4, xi=xi, method="zeros")
        except pm.InfeasibleError as refusal:
            print(f"stopped: {refusal}")
            break
        if result.order < 4:
            print(f"stopped: at ξ = {xi:.4g}, the selection finds no fourth zero that keeps X̂ positive definite")
            break
        results.append(result)
    errors = np.array([relative_error(system, H, result.model) for result in results])
    print("   ξ/Ξ  order    error  radius")
    for result, error in zip(results, errors, strict=True):
        print(f"{result.xi / margin:6.2f} {result.order:6} {error:8.1e} {result.radius:7.4f}")
    return sweep_figure(system, results, errors, margin), {"margin": margin, "results": results, "errors": errors}


if __name__ == "__main__":
    run(main)
