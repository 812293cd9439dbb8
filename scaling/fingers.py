"""How much faster ngspice runs a deck after `shrink`, with and without --merge-fingers, and how its figures move.

python scaling/fingers.py [--fingers 32 256] [--fmax 1e9] [--repeats 3] [DECK ...]

Without a deck, it takes the gallery's amplifier. A deck must print its figures as lines of the form name = value.
"""

import argparse
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import passivemor as pm
from passivemor.gallery.registry import write_example

FIGURE = re.compile(r"(?m)^(\w+)\s*=\s*([-+]?\d\S*)")


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def simulate(deck, folder, repeats):
    """The figures that a deck prints, and the least CPU time of some runs on one thread."""
    Path(folder, ".spiceinit").write_text("set num_threads=1\n")
    times = []
    for _ in range(repeats):
        start = children_seconds()
        run = subprocess.run(["ngspice", "-b", str(deck.resolve())], cwd=folder, capture_output=True, text=True)
        times.append(children_seconds() - start)
    figures = {name: float(value) for name, value in FIGURE.findall(run.stdout)}
    if not figures:
        raise SystemExit(f"ngspice printed no figure for {deck}: {run.stderr[-300:]}")
    return figures, min(times)


def compare(deck, folder, fmax, repeats):
    """A line of the table for each way to shrink a deck."""
    original, slow = simulate(deck, folder, repeats)
    for merge_fingers in (False, True):
        design = pm.shrink(deck, band=(0, fmax), merge_fingers=merge_fingers)
        small = Path(folder, "small.sp")
        design.save(small)
        figures, fast = simulate(small, folder, repeats)
        changes = {name: abs(figures[name] / value - 1) for name, value in original.items() if value}
        worst = max(changes, key=changes.get)
        cells = [
            deck.stem,
            "--merge-fingers" if merge_fingers else "",
            f"{design.devices:,} to {design.devices_after:,}",
            f"{design.after.elements / design.before.elements:.0%}",
            f"{slow / fast:.1f}",
            f"{changes[worst]:.0e} in {worst}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("decks", nargs="*", type=Path, metavar="DECK")
    parser.add_argument("--fingers", nargs="+", type=int, default=[32, 256])
    parser.add_argument("--fmax", type=float, default=1e9)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args(arguments)
    print("| design | option | devices | R and C left | faster | largest relative change |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        decks = list(options.decks)
        for fingers in [] if decks else options.fingers:
            decks.append(Path(folder, f"amplifier{fingers}.sp"))
            write_example("amplifier", decks[-1], fingers)
        for deck in decks:
            compare(deck, folder, options.fmax, options.repeats)


if __name__ == "__main__":
    main()
