"""Small originals of every kind. Run under a release, this writes their model files, and what it reads there."""

import contextlib
import dataclasses
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from public_interface import SPEF

import passivemor as pm
from passivemor.cli.main import main

NETLISTS = {
    "nodes.sp": "a filter\nR1 a m 20\nL1 m b 5n\nC1 b 0 2p\nR2 b c 30\nC2 c 0 1p\nR3 c 0 1k\n",
    "part.sp": "* a part\n.subckt Part In out tied ref\nR1 In m 2\nL1 m out 3n\n"
    "C1 out ref 1p\nR2 ref 0 9\nV1 tied out 0\n.ends\n",
    "tank.sp": "* no loss\n.subckt tank p\nL1 p m 4n\nC1 m 0 1p\nC2 p 0 2p\n.ends\n",
    "deck.sp": "a deck\nV1 in 0 dc 1 pulse(1 2 0 1n 1n 3n 9n)\nR1 in out 50\nC1 out 0 4p\nR2 out 0 200\n"
    ".tran 0.1n 9n\n.print tran v(out) i(V1)\n.end\n",
    "net.spef": SPEF,
}
ORIGINALS = {
    "nodes": "nodes.sp --ports a --port b c",
    "pins": "part.sp",
    "pins_z": "part.sp --form z",
    "lossless": "tank.sp",
    "deck": "deck.sp --keep-sources",
    "net": "net.spef",
    "matrices": "circuit.npz",
}
BAND, HERTZ = "--band 1meg 1g", [3e6, 7e8]


def write_originals():
    for name, text in NETLISTS.items():
        Path(name).write_text(text)
    pm.save(pm.gallery.rlc_circuit(3), "circuit.npz")


def content(path):
    """All that a program finds in a model file, as plain values."""
    system = pm.load(path)
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(["info", str(path), "--json"])
    stated, H = json.loads(out.getvalue()), system.response(HERTZ)
    found = {key: getattr(system, key) for key in ("order", "ports", "form", "is_sparse")}
    found |= {key: stated.get(key) for key in ("band", "error")}
    found |= {"measure": system.measure, "terminals": system.terminals, "response": np.append(H.real, H.imag).tolist()}
    return json.loads(json.dumps(found, default=dataclasses.asdict))


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_originals()
        for name, original in ORIGINALS.items():
            outputs = [f"--output={folder / name}{suffix}" for suffix in (".npz", ".mat")]
            assert main([*f"reduce {original} {BAND}".split(), *outputs]) == 0
        for suffix in ".npz", ".mat":
            pm.save(pm.load("part.sp"), folder / f"sparse{suffix}")
    lines = [f"{json.dumps(path.name)}: {json.dumps(content(path))}" for path in sorted(folder.iterdir())]
    (folder / "content.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
