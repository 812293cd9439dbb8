"""Reading a model and its original alike: at the same ports, in the model's own form and under its own loads."""

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from passivemor.cli.console import print_notices
from passivemor.cli.inputs import load_input
from passivemor.errors import InputError
from passivemor.formats.detection import detect
from passivemor.formats.loading import load_stored
from passivemor.formats.matrices.records import StoredModel
from passivemor.formats.spice.netlist_text import node_name
from passivemor.formats.text import read_start
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System, inverted, under_loads
from passivemor.systems.measure import Measure

NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"
BAND_LINE = re.compile(rf"^(?:\*|//) Valid from ({NUMBER}) to ({NUMBER}) Hz", re.MULTILINE)
MEASURE_LINE = re.compile(
    rf"^(?:\*|//) Measure: form ([zy]); loads(?: none|((?: {NUMBER})+))(?:; (scattering|loaded only))?$", re.MULTILINE
)
NO_PORTS = {"ports": None, "subckt": None, "net": None, "keep_sources": False}


def is_netlist(path: str) -> bool:
    """Whether a file holds a circuit, and not matrices."""
    return detect(Path(path)) in ("spice", "spef")


def chooses_ports(arguments: argparse.Namespace) -> bool:
    """Whether the options say where the ports are."""
    return any(getattr(arguments, option) for option in NO_PORTS)


def read(arguments: argparse.Namespace, path: str, **changes: Any) -> System:
    """A file, read with some of the options changed."""
    return load_input(argparse.Namespace(**vars(arguments) | {"loads": None} | changes), path)


def read_netlist_model(arguments: argparse.Namespace, form: str | None) -> System:
    """A subcircuit that was made from nodes or nets has just those as its pins."""
    try:
        return read(arguments, arguments.input, form=form, z0=None)
    except InputError:
        if not (arguments.ports or arguments.net):
            raise
        return read(arguments, arguments.input, **NO_PORTS, form=form or ("y" if arguments.net else "z"), z0=None)


def read_model(arguments: argparse.Namespace) -> StoredModel:
    """The model, with what its file says about it. A netlist that this package wrote says it in its first lines."""
    if not is_netlist(arguments.input):
        stored = load_stored(arguments.input)
        if arguments.form and not stored.states_form:
            stored = load_stored(arguments.input, arguments.form, arguments.z0)
        print_notices(stored.system.notices)
        return stored
    head = read_start(arguments.input)[:4096].decode(errors="replace") if Path(arguments.input).is_file() else ""
    band, measure = BAND_LINE.search(head), MEASURE_LINE.search(head)
    form = arguments.form if arguments.form in ("z", "y") else measure[1] if measure else None
    model = read_netlist_model(arguments, form)
    if measure:
        ohms = [float(word) for word in (measure[2] or "").split()]
        model.measure = Measure(plain=not measure[3], scattering=measure[3] == "scattering").with_loads(
            model.form, ohms
        )
    stated = bool(measure)
    return StoredModel(model, band and Band.from_pair([float(end) for end in band.groups()]), None, stated, stated)


def read_original(arguments: argparse.Namespace, stored: StoredModel) -> System:
    """The original at the ports that the options choose or, if they choose none, at the model's."""
    model, path = stored.system, arguments.against
    options: dict[str, Any] = {"form": arguments.form}
    if not (arguments.form or arguments.keep_sources) and stored.states_form:
        options["form"] = model.form
        if model.measure.scattering and not is_netlist(path):
            options["form"] = "s"
    if options["form"] == "s" and arguments.z0 is None and model.measure.scattering:
        options["z0"] = model.measure.ohms[0]
    terminals, guesses = model.terminals, list[dict[str, Any]]()
    if not is_netlist(path):
        # The file may state another form than the model's.
        guesses = [{}, {"form": arguments.form, "z0": arguments.z0}]
    elif terminals is not None and not chooses_ports(arguments):
        nodes = [plus if minus == "0" else (plus, minus) for plus, minus in terminals.pairs]
        guesses = [{"subckt": terminals.name}, {"ports": nodes}]
        if terminals.deck:
            guesses = [{"keep_sources": True, "form": None}]
        elif detect(Path(path)) == "spef":
            guesses = [{"net": [terminals.name]}]
    for guess in guesses:
        try:
            return read(arguments, path, **options | guess)
        except InputError:
            continue
    return read(arguments, path, **options)


def in_order_of(original: System, model: System) -> System:
    """The model with its ports in the original's order, if it has the same ports by name."""
    theirs, ours = ([node_name(name).lower() for name in system.ports] for system in (original, model))
    if theirs == ours or sorted(theirs) != sorted(ours) or len(set(ours)) < len(ours):
        return model
    print_notices(["the model lists its ports in another order than the original; they were matched by name"])
    order = [ours.index(name) for name in theirs]
    return model.with_matrices(model.A, model.B[:, order], model.C[order], model.D[order][:, order], model.E)


def read_pair(arguments: argparse.Namespace, stored: StoredModel) -> tuple[System, System]:
    """The model and the original in one form. The original has the measure under which they are compared."""
    model, original = stored.system, read_original(arguments, stored)
    if stored.states_measure and original.measure.block is None:
        if model.measure.scattering:
            original.measure = Measure(plain=False, scattering=True).with_loads(original.form, model.measure.ohms[:1])
        elif original.measure.plain and not model.measure.plain and arguments.loads is None:
            # The model was repaired, and claims its accuracy only under load.
            original.measure = replace(original.measure, plain=False, nets=())
        if model.measure.loads or original.measure.plain:
            original = under_loads(original, model.measure.ohms)
    if model.form != original.form and is_netlist(arguments.input):
        model = read_netlist_model(argparse.Namespace(**vars(arguments) | {"ports": None}), original.form)
    elif model.form != original.form and (stored.states_form or model.scattering):
        model = inverted(model)
    return in_order_of(original, model), under_loads(original, arguments.loads)
