"""The README's picture of `shrink`: the gallery's bus in ngspice, before and after. It needs ngspice on the PATH."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from figures import BLUE, ORANGE, run
from matplotlib.figure import Figure

import passivemor as pm
from passivemor.gallery.registry import write_example

SCRIPT = """* waves
.control
source {}
run
set wr_singlescale
wrdata waves.txt v(out0) v(out1)
quit
.endc
.end
"""


def waves(deck):
    """The times, and the voltages of the first two outputs."""
    deck.with_name("run.cir").write_text(SCRIPT.format(deck.name))
    subprocess.run(["ngspice", "-n", "-b", "run.cir"], cwd=deck.parent, capture_output=True, check=True)
    table = np.loadtxt(deck.with_name("waves.txt"))
    return table[:, 0], table[:, 1:].T


def main(wires=8):
    with tempfile.TemporaryDirectory() as folder:
        original = Path(folder, "bus.sp")
        small = Path(folder, "small.sp")
        write_example("bus", original, wires)
        design = pm.shrink(original, band=(0, 1e10))
        design.save(small)
        time, before = waves(original)
        own_time, after = waves(small)
    after = np.array([np.interp(time, own_time, wave) for wave in after])

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    voltage, difference = figure.subplots(1, 2, sharex=True)
    full = voltage.plot(time * 1e9, before.T, color=BLUE)
    few = voltage.plot(time[::3] * 1e9, after.T[::3], ".", color=ORANGE)
    labels = [f"{counts.elements:,} R and C" for counts in (design.before, design.after)]
    voltage.legend([full[0], few[0]], labels, loc="center right")
    voltage.set(title=f"A bus with {design.devices} transistors", xlabel="ns", ylabel="V", xlim=(0.2, 0.6))
    difference.plot(time * 1e9, (after - before).T * 1e3, color=ORANGE)
    difference.set(title="Shrunk minus original, in ngspice", xlabel="ns", ylabel="mV")
    return figure, {"design": design, "difference": abs(after - before).max(), "swing": np.ptp(before)}


if __name__ == "__main__":
    run(main)
