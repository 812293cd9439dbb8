"""Running ngspice on a netlist, and reading what it computed."""

import os
import shutil
import subprocess

import numpy as np
import pytest


def simulate(deck):
    """Every analysis of a deck file, as {plot name: {vector name: values}}."""
    if shutil.which("ngspice") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ngspice is not installed")
    raw = deck.with_suffix(".raw")
    raw.unlink(missing_ok=True)
    command = ["ngspice", "-n", "-b", "-r", raw.name, deck.name]
    run = subprocess.run(command, cwd=deck.parent, capture_output=True, text=True, errors="replace", timeout=120)
    said = run.stdout + run.stderr
    assert run.returncode == 0, said[-2000:]
    assert "singular" not in said.lower(), said[-2000:]
    plots, rest = {}, raw.read_bytes()
    while rest:
        head, _, rest = rest.partition(b"Binary:\n")
        lines = head.decode(errors="replace").splitlines()
        fields = dict(line.split(":", 1) for line in lines if ":" in line and not line.startswith("\t"))
        names = [line.split()[1] for line in lines if line.startswith("\t")]
        kind = complex if "complex" in fields["Flags"] else float
        table = np.frombuffer(rest, kind, int(fields["No. Points"]) * len(names)).reshape(-1, len(names))
        plots[fields["Plotname"].split()[0].lower()] = dict(zip(names, table.T, strict=True))
        rest = rest[table.nbytes :]
    return plots


def terminated_impedance(library, name, pins, band, ohms=50.0):
    """Frequencies, and pin voltages for each ampere into each pin, with `ohms` from every pin to ground."""
    lines = ["terminated", f".include {library.name}", f".ac dec 6 {band[0]} {band[1]}"]
    for driven in range(pins):
        lines.append(f"X{driven} {' '.join(f'p{driven}_{pin}' for pin in range(pins))} {name}")
        lines.append(f"I{driven} 0 p{driven}_{driven} dc 0 ac 1")
        lines += [f"R{driven}_{pin} p{driven}_{pin} 0 {ohms}" for pin in range(pins)]
    deck = library.with_name("terminated.cir")
    deck.write_text("\n".join([*lines, ".end", ""]))
    ac = simulate(deck)["ac"]
    Z = np.array([[ac[f"v(p{driven}_{pin})"] for driven in range(pins)] for pin in range(pins)])
    return ac["frequency"].real, Z.transpose(2, 0, 1)


def pulse_response(library, name, pins, rise, stop, ohms=50.0, steps=20):
    """Times, and the pin voltages when a pulse drives the first pin and `ohms` load every pin."""
    lines = ["pulse", f".include {library.name}", f".tran {rise / steps} {stop} 0 {rise / steps}"]
    lines.append(f"X1 {' '.join(f'p{pin}' for pin in range(pins))} {name}")
    lines.append(f"I1 0 p0 pulse({0.2 / ohms} {1 / ohms} {rise} {rise} {rise} {stop / 3} {2 * stop})")
    lines += [f"R{pin} p{pin} 0 {ohms}" for pin in range(pins)]
    deck = library.with_name("pulse.cir")
    deck.write_text("\n".join([*lines, ".end", ""]))
    transient = simulate(deck)["transient"]
    return transient["time"], np.array([transient[f"v(p{pin})"] for pin in range(pins)])
