"""The paper's second figure: the circuit's errors at orders 2 to 20, beside the bounds on the best possible model."""

import numpy as np
import scipy.linalg as linalg
from figures import BLUE, GREY, ORANGE, peak, relative_error, response, run
from matplotlib.figure import Figure

import passivemor as pm


def hankel_singular_values(system):
    system = system.to_dense()
    A = np.linalg.solve(system.E, system.A)
    B = np.linalg.solve(system.E, system.B)
    C = system.C
    roots = []
    for gramian in linalg.solve_continuous_lyapunov(A, -B @ B.T), linalg.solve_continuous_lyapunov(A.T, -C.T @ C):
        values, vectors = np.linalg.eigh(gramian)
        roots.append(vectors * np.sqrt(values.clip(min=0)))
    return linalg.svdvals(roots[1].T @ roots[0])


def main(orders=range(2, 21, 2), shifts=(0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.55)):
    system = pm.gallery.rlc_circuit()
    orders = np.array(orders)
    H = response(system)
    errors = []
    for xi in shifts:
        zeros = pm.spectral_zeros(system, count=system.order, xi=xi)
        errors.append([relative_error(system, H, pm.reduce(system, order=k, zeros=zeros).model) for k in orders])
    errors = np.array(errors)
    hankel = hankel_singular_values(system) / peak(system, H)
    lower = hankel[orders]
    upper = np.array([2 * hankel[k:].sum() for k in orders])
    print(f"order   Hankel  balanced {''.join(f'  ξ = {xi:4.2f}' for xi in shifts)}")
    for k, low, high, row in zip(orders, lower, upper, errors.T, strict=True):
        print(f"{k:5} {low:8.1e}  {high:8.1e} {''.join(f'{error:10.1e}' for error in row)}")

    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(orders, errors.min(axis=0), errors.max(axis=0), color=BLUE, alpha=0.12)
    axes.semilogy(orders, errors.max(axis=0), "o-", color=ORANGE, label="spectral zeros, worst ξ")
    axes.semilogy(orders, errors.min(axis=0), "o-", color=BLUE, label="spectral zeros, best ξ")
    axes.semilogy(orders, upper, "--", color=GREY, label="bound of balanced truncation, 2 Σ σⱼ over j > k")
    axes.semilogy(orders, lower, "--", color="k", label="Hankel bound σₖ₊₁, which no model beats")
    axes.set(xlabel="order k", ylabel="relative H∞ error", xticks=orders, title="The circuit's error over the order")
    axes.legend()
    return figure, {"errors": errors, "lower": lower, "upper": upper}


if __name__ == "__main__":
    run(main)
