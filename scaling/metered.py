"""One measured run, in a process of its own: `metered.py FOLDER BASELINE NETLIST`, or `metered.py FOLDER reduce ...`.

Each process leaves its peak memory in FOLDER. The baseline also leaves its time and its model there.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

import numpy as np
from baseline import BASELINES

import passivemor as pm
from passivemor.cli.main import main

TOP_HZ = 1e10


def peak_bytes():
    # Unlike getrusage, this does not count the memory of the process that started this one.
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def run_baseline(folder, name, netlist):
    system = pm.load(netlist)
    start = time.perf_counter()
    E, A, B, C = BASELINES[name](system, TOP_HZ)
    print(json.dumps({"seconds": time.perf_counter() - start, "order": len(A)}))
    np.savez(folder / "baseline.npz", E=E, A=A, B=B, C=C)
    return 0


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    arguments = sys.argv[2:]
    status = run_baseline(folder, *arguments) if arguments[0] in BASELINES else main(arguments)
    (folder / f"{os.getpid()}.peak").write_text(str(peak_bytes()))
    sys.exit(status)
