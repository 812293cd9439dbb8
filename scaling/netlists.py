"""ngspice's CPU time on exported netlists.

python scaling/netlists.py topologies    one model in each topology
python scaling/netlists.py line          a long line against its model
python scaling/netlists.py deck [--full] ibmpg1t with --keep-sources, against IBM's waveforms; needs PASSIVEMOR_DATA
"""

import argparse
import bz2
import os
import re
import resource
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import passivemor as pm
from passivemor.circuits.synthesis.darlington import split_as_given
from passivemor.circuits.synthesis.deflation import plain_realization
from passivemor.circuits.synthesis.network import PassiveNetwork
from passivemor.circuits.synthesis.sparsest import synthesize
from passivemor.circuits.synthesis.wiring import port_elements
from passivemor.formats.spice.netlist_text import element_lines


def simulate(deck):
    """CPU seconds, and the printed table without its index."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run(["ngspice", "-n", "-b", deck], capture_output=True, text=True, check=True).stdout
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, np.array([line.split()[1:] for line in printed.splitlines() if re.match(r"\d+\t", line)], float)


def topologies(folder):
    """One model as the writer wires it, and in the dense form that it falls back on."""
    print("| order | ports | topology | elements | seconds | ratio |\n|---|---|---|---|---|---|")
    for order, ports in ((50, 18), (100, 4)):
        model = pm.gallery.random_port_hamiltonian(order, ports)
        chosen = synthesize(model)
        dense = PassiveNetwork("dense", (), split_as_given(plain_realization(model)).with_loss_nodes())
        pins = [(f"p{k}", "0") for k in range(ports)]
        bench = [f"Rload{pin} {pin} 0 1" for pin, _ in pins]
        bench += ["I1 0 p0 pulse(0 1 1 1 1 15)", ".tran 0.05 50", ".print tran v(p0)", ".end", ""]
        sparsest = None
        for network in (chosen.network, dense):
            elements = port_elements(replace(chosen, network=network), "y", pins, "s_")
            (folder / "bench.cir").write_text("\n".join(["bench", *element_lines(elements), *bench]))
            seconds, _ = simulate(folder / "bench.cir")
            sparsest = sparsest or seconds
            figures = f"{len(elements):,} | {seconds:.2f} | {seconds / sparsest:.0f}"
            print(f"| {order} | {ports} | {network.topology} | {figures} |", flush=True)


def line(folder):
    """A 50 Ω line with a delay of 0.4 ns and little loss, whose model has some fifty sharp resonances."""
    sections = [f"R{k} n{k} m{k} 1m\nL{k} m{k} n{k + 1} 16p\nC{k} n{k + 1} 0 6.4f" for k in range(1250)]
    (folder / "line.sp").write_text("\n".join(["* line", ".subckt line n0 n1250", *sections, ".ends", ""]))
    bench = "X1 a b line\nRa a 0 50\nRb b 0 50\nI1 0 a pulse(0 40m 0.1n 0.1n 0.1n 0.5n)\n.tran 2p 2n\n.print tran v(b)"

    def run(name):
        (folder / "bench.cir").write_text(f"bench\n.include {folder / name}\n{bench}\n.end\n")
        elements = len(re.findall(r"^[RLCG]", (folder / name).read_text(), re.MULTILINE))
        return elements, *min((simulate(folder / "bench.cir") for _ in range(3)), key=lambda outcome: outcome[0])

    elements, baseline, exact = run("line.sp")
    print("| netlist | elements | seconds | of the line's | largest difference |\n|---|---|---|---|---|")
    print(f"| the line | {elements:,} | {baseline:.2f} | 1 | |")
    for form in "yz":
        result = pm.reduce(pm.load(folder / "line.sp", form=form), (1e6, 5e10))
        result.save(folder / "rom.sp")
        elements, seconds, found = run("rom.sp")
        gap = abs(np.interp(found[:, 0], *exact.T) - found[:, 1]).max() / exact[:, 1].max()
        name = f"{result.order} states, form {form}"
        print(f"| {name} | {elements:,} | {seconds:.2f} | {seconds / baseline:.2f} | {gap:.0e} |", flush=True)


def power_grid(folder, with_original):
    circuits = Path(os.environ["PASSIVEMOR_DATA"], "circuits")
    published = bz2.decompress((circuits / "ibmpg1t.output.bz2").read_bytes()).decode()
    waveforms = dict(re.findall(r"Node: (\S+)(.*?)END", published, re.S))
    (folder / "full.cir").write_bytes(bz2.decompress((circuits / "ibmpg1t.spice.bz2").read_bytes()))
    system = pm.load(folder / "full.cir", keep_sources=True)
    result = pm.reduce(system, (0, 1e10))
    result.save(folder / "small.cir")
    print(result)
    for name in ["small.cir", "full.cir"][: 1 + with_original]:
        seconds, table = simulate(folder / name)
        gaps = []
        for probe, column in zip(system.terminals.deck.probes, table.T[1:], strict=True):
            times, volts = np.array(waveforms[probe.name].split(), float).reshape(-1, 2).T
            gaps.append(abs(np.interp(times, table[:, 0], column) - volts).max())
        print(f"{name}: {seconds:.2f} s, within {1e3 * max(gaps):.3f} mV at {len(gaps)} nodes", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=["topologies", "line", "deck"])
    parser.add_argument("--full", action="store_true", help="simulate the original deck too, which takes minutes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.benchmark == "deck":
            power_grid(Path(scratch), arguments.full)
        else:
            {"topologies": topologies, "line": line}[arguments.benchmark](Path(scratch))
