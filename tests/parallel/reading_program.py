"""Reads netlists in parts, and reports how each differs from what one rank reads. Prints JSON from rank 0."""

import gzip
import json
import logging
from pathlib import Path

import numpy as np
from mpi4py import MPI

import passivemor as pm
from passivemor.engines.shared_system import SharedSystem
from passivemor.formats.spice.parallel import parts, reader
from passivemor.ranks.communicator import Communicator

WORLD = MPI.COMM_WORLD
SIDE = 7
PORTS = {"ports": ["n0", "n30"]}
# So that files of a few lines are cut into parts, and those into chunks.
parts.SMALLEST_FILE = reader.FEWEST_ELEMENTS = 0
parts.CHUNK_BYTES = 300


def mesh(ground="0"):
    """Resistors first, then capacitors, then coils behind resistors, as extractors list them."""
    random = np.random.default_rng(0)
    nodes = range(SIDE * SIDE)
    edges = [(k, k + SIDE) for k in nodes[:-SIDE]] + [(k, k + 1) for k in nodes if (k + 1) % SIDE]
    lines = [f"R{k} n{a} N{b} {random.uniform(1, 2):.3f}" for k, (a, b) in enumerate(edges)]
    lines += [f"Rp{k} n{9 * k} p{k} 0.5" for k in range(4)]
    lines += [f"C{k} n{k} {ground} {random.uniform(1, 2):.3f}p" for k in nodes]
    return lines + [f"Lp{k} p{k} {ground} {k + 1}n" for k in range(4)]


def random_network(seed):
    """Every kind of element between random nodes, with shorts, jumpers, floating and hidden parts, in any order."""
    random = np.random.default_rng(seed)
    lines = [f"Rg{k} n{k} n{k + 1} {k + 1}" for k in range(31)] + ["Rend n31 0 5"]
    values = {"R": ["0", "1e-9", "30", "7 m=2"], "C": ["1p", "0", "3p", "1p rser=2"], "L": ["1n", "2n"], "V": ["1"]}
    for k in range(60):
        letter = random.choice(list("RRRCCCLLV"))
        first = random.integers(1, 70)
        second = random.integers(32, 90)
        lines.append(f"{letter}x{k} n{first + (first == 30)} n{second} {random.choice(values[letter])}")
    coils = [line.split()[0] for line in lines if line[0] == "L"]
    lines += [f"K{k} {coils[k]} {coils[k + 1]} 0.3" for k in range(len(coils) - 1)]
    return list(random.permutation(lines))


def cases():
    """The lines after the title, and the arguments of `load`."""
    grid = mesh()
    continued = [part for line in grid for part in (line.rsplit(" ", 1)[0], "* remark", "+ " + line.split()[-1])]
    chain = [f"V{k} s{k} s{k + 1} 0" for k in np.random.default_rng(1).permutation(200)]
    parallel = [f"Rx{k} {'n1 n48' if k % 2 else 'n48 n1'} {1.7**k}" for k in range(40)]
    coupled = ["K1 Lp0 Lp1 0.9", "K2 Lp1 Lp2 0.9", *grid]
    return {
        "mesh": (grid, PORTS),
        "admittance": (["Vin n30 0 1", *grid], {**PORTS, "form": "y"}),
        "floating": (mesh("sub"), {**PORTS, "form": "y"}),
        "ground net": (["*|GROUND_NET vss", *mesh("vss")], PORTS),
        "parallel": ([*grid, *parallel], PORTS),
        "continued": (continued, PORTS),
        "parameters": (["Ra n1 0 {2*r}", *grid, ".param", "* its value", "+ r=3", "Rb n2 0 r", ".mor n0 n5"], {}),
        "subcircuit": ([".global vdd", ".subckt cell n0 n30", *grid, "Cv n7 vdd 1p", "I1 n3 0 1", ".ends"], {}),
        "skipped": ([*grid, ".control", *(f"Rno{k} n1 0 1" for k in range(200)), ".endc", "Ra n3 0 4"], PORTS),
        "ended": ([*grid, ".end", *grid, *grid], PORTS),
        "included": ([*grid[:70], ".include more.sp", *grid[70:], ".connect n5 n6"], PORTS),
        "shorts": ([*grid, *chain, "Ra s0 n3 1", "Rb s200 n40 1"], PORTS),
        "negative": (["Ca n1 n2 -1f", *grid, "Cb n3 n4 -2f", "Rk n8 0 4k7"], PORTS),
        "coupled": (["K3 Lp0 Lp2 0.9", *coupled], PORTS),
        **{f"random {seed}": (random_network(seed), PORTS) for seed in range(3)},
        "bad value": ([".param a=1", *grid, "Rbad n1 n2 {1+}"], PORTS),
        "bad directive": ([*grid, ".parm a=1"], PORTS),
        "too small": ([*grid, "Rbad n1 n2 -1e-320"], PORTS),
        "no inductor": ([*grid, "K1 Lp0 Lq 0.5"], PORTS),
        "indefinite": (["K3 Lp0 Lp2 -0.9", *coupled], PORTS),
        "no node": (grid, {"ports": ["pp3"]}),
        "no path": ([*grid, "Ra far away 1"], {"ports": ["away"]}),
        "no ports": (grid, {}),
        "controlled": ([*grid, "G1 n1 0 n2 0 1m"], PORTS),
        "instances": ([".subckt r a", "R1 a 0 1", ".ends", *grid, "X1 n4 r"], PORTS),
        "backslash": ([*grid, "Ra n1 \\", "n5 3"], PORTS),
        "device": ([*grid, "D1 n1 0 diode"], PORTS),
        "compressed": (grid, PORTS),
        "windows": (grid, PORTS),
    }


def write(name, lines):
    text = "\n".join(["a title", *lines]).encode()
    if name == "compressed":
        text = gzip.compress(text)
    if name == "windows":
        text = b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")
    Path("deck.sp").write_bytes(text)
    Path("more.sp").write_text("Rmore n1 extra 2\nCmore extra 0 5p\n")


def outcome(**arguments):
    try:
        return pm.load("deck.sp", **arguments)
    except pm.InputError as error:
        return str(error)


def description(system):
    if isinstance(system, str):
        return {"error": system}
    return {"order": system.order, "notices": system.notices, "rest": repr((system.terminals, system.measure))}


def gap(first, second):
    return float(abs(first - second).max() / abs(first).max())


class Recorder(logging.Handler):
    def emit(self, record):
        self.last = record.getMessage()


def compare(name, lines, arguments, log):
    if WORLD.rank == 0:
        write(name, lines)
    WORLD.Barrier()
    log.last = ""
    on_ranks = outcome(**arguments, comm=WORLD)
    seen = {"on ranks": description(on_ranks), "alone": "alone" in log.last}
    alone = outcome(**arguments)
    seen["on one"] = description(alone)
    if not isinstance(on_ranks, str):
        seen["rows"] = len(on_ranks.rows)
        whole = SharedSystem.of(on_ranks, Communicator(WORLD)).whole()
        if whole is not None and not isinstance(alone, str) and whole.order == alone.order:
            seen["response"] = gap(alone.transfer(1e9 + 2e9j), whole.transfer(1e9 + 2e9j))
            seen["matrices"] = max(gap(getattr(alone, letter), getattr(whole, letter)) for letter in "EAB")
            seen["asymmetry"] = float((abs(whole.A) - abs(whole.A.T)).max() + (whole.E - whole.E.T).max())
    return WORLD.gather(seen)


recorder = Recorder()
logging.getLogger("passivemor").addHandler(recorder)
logging.getLogger("passivemor").setLevel(logging.INFO)
report = {name: compare(name, *case, recorder) for name, case in cases().items()}
if WORLD.rank == 0:
    print(json.dumps(report))
