"""The table of docs/scaling.md: each job on one rank and on two, beside the faster PRIMA. Linux only.

    python scaling/speed.py [--only NAME ...] [--out FOLDER]

Every run is the whole command, from a netlist file to a model file, at a tolerance of 1e-4. All jobs together take
about 15 minutes and 13 GiB. Two of them need PASSIVEMOR_DATA to name the folder of their circuits.
It prints the table and the projection to larger grids, and keeps all figures in speed.json.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np
from power_plane import Plane

import passivemor as pm
from passivemor.gallery.decks import write_deck
from passivemor.gallery.networks import grid_network, ladder_network

METERED = Path(__file__).with_name("metered.py")
BOTTOM_HZ = 1e6
BOTH_PRIMAS = ("SuperLU", "our solver")
ZEROS_NEAR = "1e8+6e9j"
"""In rad/s, among the plane's resonances."""
LARGER_GRIDS = ((1e8, 64), (1e9, 1024))
"""The states and the ranks of each projection."""


@dataclass(frozen=True)
class Job:
    name: str
    description: str
    write: Callable[[Path], None]
    top_hz: float | None = 1e10
    """None asks for four spectral zeros in the place of a model."""
    primas: tuple = BOTH_PRIMAS


@dataclass(frozen=True)
class Run:
    report: dict
    seconds: float
    gib: float
    """The peak memory of the largest process."""


@dataclass(frozen=True)
class Prima:
    solver: str
    seconds: float
    gap: float
    """How far its model is from ours, whose own error is under 1e-4."""


@dataclass(frozen=True)
class Row:
    name: str
    description: str
    one: Run
    two: Run
    prima: Prima | None


def grid(side, dimensions=2, ports=4):
    return lambda path: write_deck(grid_network(side, dimensions, ports), path)


def ladder(sections):
    return lambda path: write_deck(ladder_network(sections), path)


def plane(side, ports):
    return lambda path: Plane(side, ports).write(path)


def all_jobs():
    """PRIMA's one real point gives no usable model of a resonant system, and it takes too long on the largest."""
    jobs = [
        Job("small", "2-D grid", grid(100)),
        Job("medium", "2-D grid", grid(316)),
        Job("ports", "the same with 16 ports", grid(316, ports=16)),
        Job("large", "2-D grid", grid(1000)),
        Job("huge", "2-D grid", grid(3163), primas=()),
        Job("solid", "3-D grid", grid(100, dimensions=3), primas=("our solver",)),
        Job("ladder", "ladder, 2 ports", ladder(500_000)),
        Job("board", "plane, 32 ports, to 5 GHz", plane(100, 32), 5e9, primas=()),
        Job("plane", "plane, 8 ports, to 3 GHz", plane(680, 8), 3e9, primas=()),
        Job("zeros", "four spectral zeros of the same", plane(680, 8), None, primas=()),
    ]
    if "PASSIVEMOR_DATA" in os.environ:
        circuits = Path(os.environ["PASSIVEMOR_DATA"], "circuits")
        copy_line = partial(shutil.copyfile, circuits / "line100.sp")
        copy_mesh = partial(shutil.copyfile, circuits / "ports200.sp")
        jobs.append(Job("line", "line of 100 wavelengths, to 5 GHz", copy_line, 5e9, primas=()))
        jobs.append(Job("mesh", "mesh with 200 ports", copy_mesh, primas=()))
    return jobs


def metered(folder, arguments, ranks=1):
    """Run metered.py with these arguments."""
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, METERED, folder, *arguments]
    start = time.perf_counter()
    run = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=os.environ)
    seconds = time.perf_counter() - start
    if run.returncode:
        raise SystemExit(f"{' '.join(map(str, arguments))} failed:\n{run.stderr}")
    peaks = list(folder.glob("*.peak"))
    gib = max(int(peak.read_text()) for peak in peaks) / 2**30
    for peak in peaks:
        peak.unlink()
    return Run(json.loads(run.stdout), seconds, gib)


def run_prima(folder, netlist, solver, top_hz):
    seconds = metered(folder, [solver, netlist]).report["seconds"]
    hertz = np.geomspace(BOTTOM_HZ, top_hz, 80)
    ours = pm.load(folder / "rom.npz").response(hertz)
    theirs = pm.load(folder / "baseline.npz").response(hertz)
    gaps = np.linalg.norm(theirs - ours, 2, (1, 2)) / np.linalg.norm(ours, 2, (1, 2))
    return Prima(solver, seconds, float(gaps.max()))


def measure(job):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        netlist = folder / "netlist.sp"
        job.write(netlist)
        if job.top_hz is None:
            command = ["zeros", netlist, "--count", "4", "--near", ZEROS_NEAR, "--json"]
        else:
            command = ["reduce", netlist, "--band", str(BOTTOM_HZ), str(job.top_hz), "-o", folder / "rom.npz", "--json"]
        one = metered(folder, command)
        two = metered(folder, command, ranks=2)
        primas = [run_prima(folder, netlist, solver, job.top_hz) for solver in job.primas]
    faster = min(primas, key=lambda prima: prima.seconds, default=None)
    return Row(job.name, job.description, one, two, faster)


def table_line(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def table_head(titles):
    return table_line(titles) + "\n" + "|---" * len(titles) + "|"


HEAD = table_head(
    ["job", "states", "order", "solver", "seconds", "on two ranks", "ratio", "GiB", "a rank of two"]
    + ["PRIMA's seconds", "its gap"]
)


def line(row):
    report = row.one.report
    cells = [row.description, "–", "–", "–"]
    if "order" in report:
        solvers = dict.fromkeys([report["solver"], row.two.report["solver"]])
        cells = [row.description, f"{report['states']:,}", report["order"], ", ".join(solvers)]
    cells += [f"{row.one.seconds:.1f}", f"{row.two.seconds:.1f}", f"{row.two.seconds / row.one.seconds:.2f}"]
    cells += [f"{row.one.gib:.2f}", f"{row.two.gib:.2f}"]
    if row.prima:
        cells += [f"{row.prima.seconds:.3g} ({row.prima.solver})", f"{row.prima.gap:.0e}"]
    else:
        cells += ["–", "–"]
    return table_line(cells)


def serial_share(row):
    """The share f of one rank's time that Amdahl's law gives for two ranks: T₂ = T₁·(f + (1 − f)/2)."""
    return float(np.clip(2 * row.two.seconds / row.one.seconds - 1, 0, 1))


def fixed_seconds(run):
    """What no rank shares and no size changes: starting Python, the estimate and the dense stage."""
    timings = run.report["timings"]
    start = run.seconds - run.report["total_seconds"]
    return start + timings.get("estimate", 0) + timings.get("compress", 0)


def projection(smaller, larger):
    """Lines of a table that carries the growth between two grids on to larger ones."""
    states = larger.one.report["states"]
    size_ratio = np.log(states / smaller.one.report["states"])
    fixed = fixed_seconds(larger.one)
    work = larger.one.seconds - fixed
    time_power = np.log(work / (smaller.one.seconds - fixed_seconds(smaller.one))) / size_ratio
    memory_power = max(1.0, np.log(larger.two.gib / smaller.two.gib) / size_ratio)
    share = serial_share(larger)
    yield f"Time grows as n^{time_power:.2f}, and memory as n^{memory_power:.2f}."
    yield f"The serial share is {share:.2f}, of which {fixed / larger.one.seconds:.2f} ({fixed:.1f} s) is fixed.\n"
    yield table_head(["states", "ranks", "GiB a rank", "seconds, if only the fixed part is serial", "if all of it is"])
    for more_states, ranks in LARGER_GRIDS:
        alone = work * (more_states / states) ** time_power
        gib = 2 * larger.two.gib * (more_states / states) ** memory_power / ranks
        best = fixed + alone / ranks
        worst = fixed + alone * (share + (1 - share) / ranks)
        yield table_line([f"{more_states:.0e}", ranks, f"{gib:.1f}", f"{best:.0f}", f"{worst:.0f}"])


def main():
    jobs = {job.name: job for job in all_jobs()}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=jobs, default=list(jobs), metavar="NAME", help=", ".join(jobs))
    parser.add_argument("--out", type=Path, default=Path("build/scaling"), metavar="FOLDER")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    # Numba compiles the reader and multigrid at their first use, once for an installation.
    measure(Job("warm-up", "", grid(50, dimensions=3), primas=()))
    rows = {}
    print(HEAD, flush=True)
    for name in arguments.only:
        rows[name] = measure(jobs[name])
        print(line(rows[name]), flush=True)
        (arguments.out / "speed.json").write_text(json.dumps([asdict(row) for row in rows.values()], indent=1))
    if "large" in rows and "huge" in rows:
        print("", *projection(rows["large"], rows["huge"]), sep="\n")


if __name__ == "__main__":
    main()
