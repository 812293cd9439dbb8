"""What a program can see of the package. Run under a release, this prints the record that later ones must keep."""

import contextlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np

import passivemor as pm
from passivemor.cli.main import COMMANDS, build_parser, main

SPEF = '*SPEF "IEEE 1481-1998"\n*C_UNIT 1 FF\n*R_UNIT 1 OHM\n'
SPEF += "*D_NET n 3\n*CONN\n*P n I\n*I u:a I\n*CAP\n1 u:a 3\n*RES\n1 n u:a 5\n*END\n"
LINES = [
    "gallery ladder --size 5 -o line.sp",
    "gallery rlc-circuit --size 5 -o circuit.npz",
    "reduce line.sp --band 1meg 1g -o rom.npz -o rom.sp --engine scipy --json",
    "gallery power-grid --size 12 -o grid.sp",
    "reduce grid.sp --band 1meg 1g -o grid.npz --engine scipy --json",
    "reduce circuit.npz --method zeros --order 2 -o zeros.npz --engine scipy --json",
    "check rom.npz --against line.sp --tol 1e-3 --json",
    "margin circuit.npz --json",
    "zeros circuit.npz --count 2 --engine scipy --json",
    "info line.sp --json",
    "info rom.sp --json",
    "info rom.npz --json",
    "info net.spef --json",
    "gallery bus --size 2 -o bus.sp",
    "shrink bus.sp --band 0 1g -o small.sp --json",
    "shrink net.spef --band 0 1g -o small.spef --json",
    "info bus.sp --json",
]


def parameters(function):
    """Each parameter as it is written, without its annotation. Those after a * can be given by name only."""
    found = inspect.signature(function).parameters.values()
    written = [str(part.replace(annotation=part.empty)) for part in found]
    positional = sum(part.kind is not part.KEYWORD_ONLY for part in found)
    return [f"{k}: {text}" for k, text in enumerate(written[:positional])] + written[positional:]


def signatures():
    gallery = {f"gallery.{name}": getattr(pm.gallery, name) for name in pm.gallery.__all__}
    names = {name: getattr(pm, name) for name in pm.__all__} | gallery
    methods = ["System.transfer", "System.response", "System.with_matrices", "System.to_dense", "Result.save"]
    methods += ["ShrunkDesign.save"]
    names |= {name: getattr(names[name.split(".")[0]], name.split(".")[1]) for name in methods}
    errors = {name for name in names if name.endswith("Error")}
    found = {name: parameters(value) for name, value in names.items() if callable(value) and name not in errors}
    return {"names": sorted(names)} | found


def attributes():
    system = pm.gallery.rlc_circuit(5)
    zeros = pm.spectral_zeros(system, 2, engine="scipy")
    result = pm.reduce(pm.gallery.power_grid(12), (1e6, 1e9), engine="scipy")
    interpolant = pm.reduce(system, method="zeros", order=2, engine="scipy")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "net.spef")
        path.write_text(SPEF)
        design = pm.shrink(path, (0, 1e9))
    objects = {
        "ShrunkDesign": design,
        "ShrunkDesign.before": design.before,
        "Result.subspace": interpolant.subspace,
        "System": system,
        "System.measure": system.measure,
        "MatrixFreeSystem": pm.MatrixFreeSystem(system.A, system.B, solver=np.linalg.solve),
        "Result": result,
        "Result.history": result.history[0],
        "Result.band": result.band,
        "check_passivity": pm.check_passivity(system),
        "margin": pm.margin(system),
        "spectral_zeros": zeros,
        "check_subspace": pm.check_subspace(system, zeros.U, zeros.V, zeros.W, xi=0.1),
        "port_hamiltonian": pm.port_hamiltonian(system),
    }
    inherited = set(dir(0.0)) | set(dir(()))
    return {
        f"attributes of {name}": [key for key in dir(value) if key[0] != "_" and key not in inherited]
        for name, value in objects.items()
    }


def flags():
    found = {}
    for command in COMMANDS:
        parsers = next(action for action in build_parser([command])._actions if action.choices).choices
        found[f"flags of {command}"] = [
            f"{flag} {choice}".strip()
            for action in parsers[command]._actions
            for flag in action.option_strings
            for choice in action.choices or [""]
        ]
    return found


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {path for key, item in value.items() for path in (prefix + key, *key_paths(item, f"{prefix}{key}."))}


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with open("net.spef", "w") as file:
            file.write(SPEF)
        for line in LINES:
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
                assert main(line.split()) == 0, err.getvalue()
            if "--json" in line:
                # The kinds of elements are data, and the default method does not always need the robustness check.
                data = r".*elements\.[A-Z]" + r"|check\..*" * ("zeros" not in line)
                found[line] = sorted(
                    key for key in key_paths(json.loads(out.getvalue())) if not re.fullmatch(data, key)
                )
    return found


def interface():
    return signatures() | attributes() | flags() | json_keys()


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(items)}" for key, items in interface().items()) + "\n}")
