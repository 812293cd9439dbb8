"""Time and memory of `passivemor shrink` on generated designs, against the time to read the same file.

python scaling/shrink.py [--elements 1e6 1e7] [--designs logic bus mesh] [--ranks 1]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

READ = "import sys, passivemor.formats.spice.parser as p; p.parse(sys.argv[1])"
METERED = Path(__file__).with_name("metered.py")
GROUND = -1


class Pairs(NamedTuple):
    """The two nodes of each of some elements."""

    first: np.ndarray
    second: np.ndarray


class Design(NamedTuple):
    resistors: Pairs
    capacitors: Pairs
    transistors: Pairs
    """Gates and drains."""


def lines(letter, ends, values):
    rows = zip(ends.first.tolist(), ends.second.tolist(), values.tolist(), strict=True)
    for number, (first, second, value) in enumerate(rows):
        far = "0" if second == GROUND else f"n{second}"
        yield f"{letter}{number} n{first} {far} {value:.4g}\n"


def wires(node, reach, rng):
    """A tree on each row of nodes. Each node has a capacitor to ground, and one to a nearby net."""
    is_branch = rng.random(node.shape) < 0.1
    back = np.where(is_branch, rng.integers(1, reach + 1, node.shape), 1)
    parent = np.maximum(node - back, node[:, :1])
    nets_away = rng.integers(1, min(reach, 3) + 1, node.shape)
    beside = (node + node.shape[1] * nets_away) % node.size
    resistors = Pairs(node[:, 1:].ravel(), parent[:, 1:].ravel())
    capacitors = Pairs(np.tile(node.ravel(), 2), np.append(np.full(node.size, GROUND), beside))
    return resistors, capacitors


def logic(elements, rng):
    """Nets of 30 nodes, each with a driver and three gates."""
    node = np.arange(elements // 89 * 30).reshape(-1, 30)
    gates = node[:, 9::10].T.ravel()
    drains = np.concatenate([np.roll(node[:, 0], -ahead) for ahead in (1, 2, 3)])
    return Design(*wires(node, 10, rng), Pairs(gates, drains))


def bus(elements, rng):
    """Wires of 1,000 segments, with a transistor at each end."""
    node = np.arange(elements // 3000 * 1000).reshape(-1, 1000)
    return Design(*wires(node, 1, rng), Pairs(node[:, -1], np.roll(node[:, 0], -1)))


def mesh(elements, rng):
    """One square supply mesh, with a terminal on every twentieth node."""
    side = int(np.sqrt(elements / 3))
    node = np.arange(side * side).reshape(side, side)
    resistors = Pairs(np.append(node[1:], node[:, 1:]), np.append(node[:-1], node[:, :-1]))
    capacitors = Pairs(node.ravel(), np.full(node.size, GROUND))
    return Design(resistors, capacitors, Pairs(*rng.choice(node.size, (2, node.size // 40), replace=False)))


DESIGNS = {design.__name__: design for design in (logic, bus, mesh)}


def write(path, name, elements):
    rng = np.random.default_rng(0)
    design = DESIGNS[name](elements, rng)
    with path.open("w") as file:
        file.write(f"* {name}\n.subckt top n0\n")
        for letter, ends, median in (("R", design.resistors, 3), ("C", design.capacitors, 3e-17)):
            file.writelines(lines(letter, ends, median * rng.lognormal(0, 0.7, len(ends.first))))
        for number, (gate, drain) in enumerate(zip(*design.transistors, strict=True)):
            file.write(f"M{number} n{drain} n{gate} 0 0 nch w=1u l=0.15u\n")
        file.write(".ends\n")


def timed(*command):
    start = time.perf_counter()
    printed = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - start, printed


def measure(design, elements, ranks):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = folder / "design.sp"
        write(source, design, elements)
        launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
        shrink = ["shrink", source, "-o", folder / "small.sp", "--band", "0", "10g", "--json"]
        seconds, printed = timed(*launcher, sys.executable, METERED, folder, *shrink)
        reading, _ = timed(sys.executable, "-c", READ, source)
        report = json.loads(printed)
        peak = sum(int(file.read_text()) for file in folder.glob("*.peak")) / 2**30
    before = report["before"]["elements"]
    after = report["after"]["elements"]
    return f"| {design} | {before:,} | {after / before:.2f} | {seconds:.1f} | {seconds / reading:.1f} | {peak:.2f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", nargs="+", type=float, default=[1e6, 1e7])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--ranks", type=int, default=1)
    arguments = parser.parse_args()
    measure("logic", 20_000, 1)  # Numba compiles once.
    print("| design | elements | left | seconds | times the reading | GiB |\n|---|---|---|---|---|---|")
    for design in arguments.designs:
        for elements in arguments.elements:
            print(measure(design, int(elements), arguments.ranks), flush=True)
