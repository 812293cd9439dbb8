"""Running gnucap, which shares no code with SPICE and does not pivot, on a netlist."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest


def gnucap_table(deck):
    """The printed numbers of a deck's last analysis."""
    if shutil.which("gnucap") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("gnucap is not installed")
    command = ["gnucap", "-b", deck.name]
    run = subprocess.run(command, cwd=deck.parent, capture_output=True, text=True, errors="replace", timeout=120)
    said = run.stdout + run.stderr
    assert run.returncode == 0 and not re.search(r"\^ \?|open circuit", said), said[-2000:]
    return np.array([line.split() for line in run.stdout.rpartition("#")[2].splitlines()[1:]], float)


def gnucap_impedance(library, name, pins, band, ohms=50.0):
    """Frequencies, and pin voltages for each ampere into each pin, with `ohms` from every pin to ground."""
    lines = [
        "terminated",
        f".include {library.name}",
        ".options numdgt=15 gmin=1e-30 floor=1e-40 vfloor=1e-30 outwidth=100000",
    ]
    for driven in range(pins):
        lines.append(f"X{driven} {' '.join(f'p{driven}_{pin}' for pin in range(pins))} {name}")
        lines.append(f"I{driven} 0 p{driven}_{driven} dc 0 ac 1")
        lines += [f"R{driven}_{pin} p{driven}_{pin} 0 {ohms}" for pin in range(pins)]
    probes = [f"{part}(p{driven}_{pin})" for pin in range(pins) for driven in range(pins) for part in ("vr", "vi")]
    lines += [f".print ac {' '.join(probes)}", f".ac dec 6 {band[0]} {band[1]} basic", ".end", ""]
    deck = library.with_name("terminated.ckt")
    deck.write_text("\n".join(lines))
    table = gnucap_table(deck)
    return table[:, 0], (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, pins, pins)


def gnucap_pulse(library, name, pins, rise, stop, ohms=50.0, steps=20):
    """Times, and the pin voltages on the bench of `ngspice_runs.pulse_response`."""
    lines = ["pulse", f".include {library.name}", ".options numdgt=12"]
    lines.append(f"X1 {' '.join(f'p{pin}' for pin in range(pins))} {name}")
    lines.append(f"I1 0 p0 pulse({0.2 / ohms} {1 / ohms} {rise} {rise} {rise} {stop / 3} {2 * stop})")
    lines += [f"R{pin} p{pin} 0 {ohms}" for pin in range(pins)]
    lines += [f".print tran {' '.join(f'v(p{pin})' for pin in range(pins))}", f".tran {rise / steps} {stop} basic"]
    deck = library.with_name("pulse.ckt")
    deck.write_text("\n".join([*lines, ".end", ""]))
    table = gnucap_table(deck)
    return table[:, 0], table[:, 1:].T
