"""One small layout, written as three extractors would write it, and ways to shrink and to read the text."""

import re

import numpy as np

import passivemor as pm

MODELS = """.model nch nmos level=1 vto=0.45 kp=250u lambda=0.1 tox=4n cgso=0.3n cgdo=0.3n cbd=1f cbs=1f
.model pch pmos level=1 vto=-0.45 kp=100u lambda=0.1 tox=4n cgso=0.3n cgdo=0.3n cbd=2f cbs=2f
"""
TRANSISTORS = {
    "MP1": (("mid", "a", "vdd"), "vdd pch"),
    "MN1": (("mid", "a", "vss"), "vss nch"),
    "MP2": (("y", "mid", "vdd"), "vdd pch"),
    "MN2": (("y", "mid", "vss"), "vss nch"),
}
PINS, SUBNODES = ("a", "y", "vdd", "vss"), 24


def shrunk(folder, text, **options):
    """The design and the text that it writes, for a deck given without its title."""
    (folder / "in.sp").write_text(f"* deck\n{text}\n")
    design = pm.shrink(folder / "in.sp", band=(0, 1e10), **options)
    design.save(folder / "out.sp")
    return design, (folder / "out.sp").read_text()


def statements(text):
    """The words of each statement, without comments."""
    joined = re.sub(r"\n\+", " ", re.sub(r"(?m)^\*.*\n|[ \t]\$.*", "", text))
    return [line.split() for line in joined.splitlines() if line.split()]


def passive_nodes(text):
    return {node for words in statements(text) if words[0][0] in "RCrc" for node in words[1:3]}


def wire(first, last, inner="n", segments=12):
    """A short RC line, whose inner nodes all go unless something names them."""
    nodes = [first, *(f"{inner}{k}" for k in range(1, segments)), last]
    return "\n".join(
        f"R{inner}{k} {nodes[k]} {nodes[k + 1]} {1 + k / 8}\nC{inner}{k} {nodes[k + 1]} 0 0.1f" for k in range(segments)
    )


def buffer_nets():
    """For each net of two inverters: its terminals, resistors and capacitors. A number is a subnode of the net."""
    random, nets = np.random.default_rng(0), {}
    for net in ("a", "mid", "y", "vdd", "vss"):
        ohms = 0.3 if net in ("vdd", "vss") else 12
        ends = [(name, "dgs"[k]) for name, (nodes, _) in TRANSISTORS.items() for k in range(3) if nodes[k] == net]
        links = [(k, k + 1) for k in range(1, SUBNODES)] + [(net, 1)] * (net in PINS)
        links += [(end, 2 + k * (SUBNODES - 2) // (len(ends) - 1)) for k, end in enumerate(ends)]
        resistors = [(*link, round(ohms * random.uniform(0.5, 1.5), 4)) for link in links]
        nets[net] = ends, resistors, [(k, round(random.uniform(0.1, 0.4), 4) * 1e-15) for k in range(1, SUBNODES + 1)]
    couplings = [((one, k), (other, k), 1e-16) for one, other in (("a", "mid"), ("mid", "y")) for k in range(2, 22, 2)]
    return nets, couplings


def dspf_buffer():
    def name(net, node):
        return node if isinstance(node, str) else f"{net}:{node}" if isinstance(node, int) else ":".join(node)

    nets, couplings = buffer_nets()
    lines = ["*|DSPF 1.3", '*|DESIGN "buffer"', "*|DELIMITER :", f".SUBCKT buffer {' '.join(PINS)}", "*|GROUND_NET 0"]
    for net, (ends, resistors, capacitors) in nets.items():
        coupled = [(one, other, value) for one, other, value in couplings if one[0] == net]
        total = sum(value for _, value in capacitors) + sum(v for *pair, v in couplings if net in dict(pair))
        lines += ["", f"*|NET {net} {total * 1e12:.6g}PF", *[f"*|P ({net} B 0 1.0 2.0)"] * (net in PINS)]
        lines += [f"*|I ({device}:{pin} {device} {pin} B 0\n*+ 3.5 4.5)" for device, pin in ends]
        lines += [f"*|S ({net}:{k} {k}.0 0.5){' // $lvl=3' * (k % 2)}" for k in range(1, SUBNODES - 3)]
        lines += [f"*|S ({net}:{k} 1 2)\n*+ ({net}:{k + 1} 1 2)" for k in (SUBNODES - 3, SUBNODES - 1)]
        lines += [f"Cg{net}{k} {net}:{k} 0 {value:.5g}" for k, value in capacitors]
        lines += [f"C{net}{one[1]} {name(*one)} {name(*other)} {value}" for one, other, value in coupled]
        lines += [f"R{net}{k} {name(net, p)} {name(net, q)} {v} $lvl=3" for k, (p, q, v) in enumerate(resistors)]
    lines += ["*", "* Instance Section", "*"]
    lines += [f"{m} {m}:d {m}:g {m}:s {rest} w=2u l=0.18u" for m, (_, rest) in TRANSISTORS.items()]
    return "\n".join([*lines, ".ENDS", ""])


def calibre_buffer(folder):
    """Three files, of which the main one is returned. Each net is a subcircuit, and coupling is in the parent."""

    def outer(net, node):
        return node if isinstance(node, str) else f"N_{net}_c_{node}_n" if isinstance(node, int) else "_".join(node)

    nets, couplings = buffer_nets()
    cells, calls = ["* nets"], ["* instances"]
    for net, (ends, resistors, capacitors) in nets.items():
        pins = [*ends, *[net] * (net in PINS), *(k for *pair, _ in couplings for owner, k in pair if owner == net)]
        number = {pin: pin if isinstance(pin, int) else 100 + k for k, pin in enumerate(dict.fromkeys(pins))}
        cells.append(f".subckt PM_BUFFER%{net} {' '.join(map(str, number.values()))}")
        cells += [f"c{k} {k} 0 {value:.5g} $X=1 $Y=2" for k, value in capacitors]
        for k, (p, q, value) in enumerate(resistors):
            cells.append(f"r{k} {number.get(p, p)} {number.get(q, q)} {value} $w=1e-7 $layer=M1\n+ $X2=3")
        cells.append(".ends")
        calls.append(f"x_PM_BUFFER%{net} " + "\n+ ".join([*(outer(net, pin) for pin in number), f"PM_BUFFER%{net}"]))
    calls += [f"cc_{k} {outer(*one)} {outer(*other)} {value}" for k, (one, other, value) in enumerate(couplings)]
    devices = [f"{m} {m}_d {m}_g\n+ {m}_s {rest} w=2u l=0.18u" for m, (_, rest) in TRANSISTORS.items()]
    main = ["* buffer", '.include "buffer.pex"', f".subckt buffer {' '.join(PINS)}", *devices, '.include "buffer.pxi"']
    for name, lines in (("buffer.pex", cells), ("buffer.pxi", calls), ("buffer.sp", [*main, ".ends"])):
        (folder / name).write_text("\n".join([*lines, ""]))
    return folder / "buffer.sp"


def grid_deck(side):
    """A power grid on package inductors, with a switching transistor on each of four nodes."""
    random, lines = np.random.default_rng(1), ["* grid", MODELS, "Vdd vdd 0 1.8"]
    for i, j in np.ndindex(side, side):
        lines.append(f"C{i}_{j} n{i}_{j} 0 {random.uniform(50, 150):.4g}f")
        lines += [f"Ra{i}_{j} n{i}_{j} n{i + 1}_{j} {random.uniform(0.2, 0.6):.4g}"] * (i + 1 < side)
        lines += [f"Rb{i}_{j} n{i}_{j} n{i}_{j + 1} {random.uniform(0.2, 0.6):.4g}"] * (j + 1 < side)
    for k, at in enumerate((2, side - 3)):
        lines += [f"Rp{k} n{at}_{at} p{k} 0.05", f"Lp{k} p{k} vdd 0.5n"]
    loads = [f"n{i}_{j}" for i in (0, side - 1) for j in (1, side - 2)]
    for k, node in enumerate(loads):
        lines += [f"M{k} {node} g{k} 0 0 nch w=20u l=0.18u", f"Vg{k} g{k} 0 pulse(0 1.8 {k + 1}00p 50p 50p 0.5n 2n)"]
    return "\n".join([*lines, "K1 Lp0 Lp1 0.3", ".tran 5p 2n", ".end", ""]), loads
