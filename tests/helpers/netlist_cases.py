"""Small circuits as lists of elements, and their response by a plain dense solve that merges and drops nothing."""

import numpy as np
from hypothesis import strategies as st

from passivemor.formats.spice.reader import read_spice

S = 2j * np.pi * 3e8
TYPICAL = {"R": 50.0, "C": 1e-11, "L": 3e-8}


def read(folder, text, **options):
    """The system of a deck, given without its title."""
    path = folder / "deck.sp"
    path.write_text(f"* deck\n{text}\n", encoding="utf-8")
    return read_spice(path, **options)


def impedance(folder, text, s=S, **options):
    """The impedance from the node a to ground."""
    return read(folder, text, ports=["a"], **options).transfer(s)[0, 0]


def deck(elements):
    return "\n".join(" ".join(map(str, element)) for element in elements)


def dense_response(elements, pairs, form, s=S):
    """Every element gets a current of its own. Least squares copes with loops of shorts and floating parts.

    Returns None if the response does not exist.
    """
    branches = [element for element in elements if element[0][0] != "K"]
    branches += [("P", plus, minus, 0.0) for plus, minus in pairs]
    nodes = sorted({node for element in branches for node in element[1:3]} - {"0"})
    N = np.array([[(node == plus) - (node == minus) for _, plus, minus, _ in branches] for node in nodes], float)
    by_voltage, by_current = np.ones(len(branches), complex), np.zeros((len(branches),) * 2, complex)
    row = {element[0]: at for at, element in enumerate(branches)}
    for at, (name, _, _, value) in enumerate(branches):
        if name[0] in "RL":
            by_current[at, at] = -value * (s if name[0] == "L" else 1)
        elif name[0] in "CI" or (name == "P" and form == "z"):
            by_voltage[at], by_current[at, at] = s * value * (name[0] == "C"), -1
    for _, first, second, k in (element for element in elements if element[0][0] == "K"):
        for i, j in ((row[first], row[second]), (row[second], row[first])):
            by_current[i, j] -= s * k * np.sqrt(branches[i][3] * branches[j][3])
    M = np.block([[np.zeros((len(nodes),) * 2), N], [by_voltage[:, None] * N.T, by_current]])
    drive = np.eye(len(M))[:, -len(pairs) :]
    x = np.linalg.lstsq(M, drive, rcond=1e-12)[0]
    if abs(M @ x - drive).max() > 1e-7:
        return None
    return N.T[-len(pairs) :] @ x[: len(nodes)] if form == "z" else -x[-len(pairs) :]


def random_elements(seed):
    """A few elements between a few nodes: with shorts, open ends, loops and floating parts."""
    random = np.random.default_rng(seed)
    nodes = ["0", *(f"n{k}" for k in range(random.integers(2, 9)))]
    elements = []
    for k in range(random.integers(2, 14)):
        letter = str(random.choice(list("RRRRCCLLLLVI")))
        value = float(f"{TYPICAL.get(letter, 1.0) * random.uniform(0.3, 3):.5g}") * (random.random() > 0.08)
        elements.append((f"{letter}{k}", *map(str, random.choice(nodes, 2)), value))
    coils = [element[0] for element in elements if element[0][0] == "L"]
    couplings = [(f"K{a}", a, b, round(random.uniform(-0.45, 0.45), 3)) for a, b in zip(coils, coils[1:], strict=False)]
    return elements + [coupling for coupling in couplings if random.random() < 0.5]


seeds = st.integers(0, 2**32 - 1)
