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
from passivemor.ranks.communicator import Communicator
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System, inverted
from passivemor.systems.measure import Measure

NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"
COMMENT = r"^(?:\*|//)"
BAND_LINE = re.compile(rf"{COMMENT} Valid from (?P<low>{NUMBER}) to (?P<high>{NUMBER}) Hz", re.MULTILINE)
MEASURE_LINE = re.compile(
    rf"{COMMENT} Measure: form (?P<form>[zy]); loads(?: none|(?P<loads>(?: {NUMBER})+))"
    r"(?:; (?P<weaker>scattering|loaded only))?$",
    re.MULTILINE,
)
HEADER_BYTES = 4096
"""A netlist that this package wrote has those lines within so many bytes of its start."""
NO_PORTS = {"ports": None, "subckt": None, "net": None, "keep_sources": False}
ONLY_UNDER_LOAD = (
    "the model claims its accuracy only under load, so the unloaded error is left out; give --loads to measure it too"
)

Options = dict[str, Any]
"""Values that replace the command's own options for one reading."""


def is_netlist(path: str) -> bool:
    """Whether a file holds a circuit, and not matrices."""
    return detect(Path(path)) in ("spice", "spef")


def chooses_ports(arguments: argparse.Namespace) -> bool:
    """Whether the options say where the ports are."""
    return any(getattr(arguments, option) for option in NO_PORTS)


def changed(arguments: argparse.Namespace, options: Options) -> argparse.Namespace:
    """The arguments with other options. They have no loads, which are settled once both files are read."""
    return argparse.Namespace(**{**vars(arguments), "loads": None, **options})


def read_netlist_model(arguments: argparse.Namespace, form: str | None) -> System:
    """A subcircuit that was made from nodes or nets has just those as its pins."""
    try:
        return load_input(changed(arguments, {"form": form, "z0": None}))
    except InputError:
        if not (arguments.ports or arguments.net):
            raise
    natural_form = "y" if arguments.net else "z"
    return load_input(changed(arguments, {**NO_PORTS, "form": form or natural_form, "z0": None}))


def read_matrix_model(arguments: argparse.Namespace) -> StoredModel:
    """A model in matrices. What its file says of its form goes before --form, which is then for the original."""
    stored = load_stored(arguments.input)
    if arguments.form and not stored.states_form:
        stored = load_stored(arguments.input, arguments.form, arguments.z0)
    print_notices(stored.system.notices)
    return stored


def read_model(arguments: argparse.Namespace) -> StoredModel:
    """The model, with what its file says about it. A netlist that this package wrote says it in its first lines."""
    if not is_netlist(arguments.input):
        return read_matrix_model(arguments)
    header = ""
    if Path(arguments.input).is_file():
        header = read_start(arguments.input)[:HEADER_BYTES].decode(errors="replace")
    band_line = BAND_LINE.search(header)
    measure_line = MEASURE_LINE.search(header)

    form = measure_line["form"] if measure_line else None
    if arguments.form in ("z", "y"):
        form = arguments.form
    model = read_netlist_model(arguments, form)
    band = Band.from_pair([float(band_line["low"]), float(band_line["high"])]) if band_line else None
    if measure_line is None:
        return StoredModel(model, band)
    ohms = [float(word) for word in (measure_line["loads"] or "").split()]
    measure = Measure(plain=measure_line["weaker"] is None, scattering=measure_line["weaker"] == "scattering")
    model.measure = measure.with_loads(model.form, ohms)
    return StoredModel(model, band, states_form=True, states_measure=True)


def form_of_original(arguments: argparse.Namespace, stored: StoredModel) -> Options:
    """The form in which to read the original: that of the options, or else the model's."""
    model = stored.system
    options: Options = {"form": arguments.form}
    if stored.states_form and not arguments.form and not arguments.keep_sources:
        from_scattering = model.measure.scattering and not is_netlist(arguments.against)
        options["form"] = "s" if from_scattering else model.form
    if options["form"] == "s" and arguments.z0 is None and model.measure.scattering:
        options["z0"] = model.measure.ohms[0]
    return options


def likely_ports(arguments: argparse.Namespace, model: System) -> list[Options]:
    """The ways in which the model may have been made from the original, the likeliest first."""
    if not is_netlist(arguments.against):
        # The file may state another form than the model's.
        return [{}, {"form": arguments.form, "z0": arguments.z0}]
    terminals = model.terminals
    if terminals is None or chooses_ports(arguments):
        return []
    if terminals.deck:
        return [{"keep_sources": True, "form": None}]
    if detect(Path(arguments.against)) == "spef":
        return [{"net": [terminals.name]}]
    nodes = [plus if minus == "0" else (plus, minus) for plus, minus in terminals.pairs]
    return [{"subckt": terminals.name}, {"ports": nodes}]


def read_original(arguments: argparse.Namespace, stored: StoredModel, communicator: Communicator) -> System:
    """This rank's rows of the original, at the ports that the options choose, or else at the model's. Collective."""
    form = communicator.on_root(lambda: form_of_original(arguments, stored))
    for ports in communicator.on_root(lambda: likely_ports(arguments, stored.system)):
        try:
            return load_input(changed(arguments, form | ports), arguments.against, communicator)
        except InputError:
            continue
    return load_input(changed(arguments, form), arguments.against, communicator)


def common_measure(arguments: argparse.Namespace, stored: StoredModel, original: System) -> Measure:
    """The measure of the comparison: that which the model claims its accuracy in, with any loads of the options."""
    claimed = stored.system.measure
    measure = original.measure
    if stored.states_measure and measure.block is None:
        if claimed.scattering:
            measure = Measure(plain=False, scattering=True).with_loads(original.form, claimed.ohms[:1])
        elif measure.plain and not claimed.plain and arguments.loads is None:
            print_notices([ONLY_UNDER_LOAD])
            measure = replace(measure, plain=False, nets=())
        if claimed.loads or measure.plain:
            measure = measure.with_loads(original.form, claimed.ohms)
    return measure if arguments.loads is None else measure.with_loads(original.form, arguments.loads)


def model_like(original: System, arguments: argparse.Namespace, stored: StoredModel) -> System:
    """The model in the original's form, and with its ports in the original's order."""
    model = stored.system
    if model.form != original.form and is_netlist(arguments.input):
        model = read_netlist_model(changed(arguments, {"ports": None}), original.form)
    elif model.form != original.form and (stored.states_form or model.scattering):
        model = inverted(model)
    return in_order_of(original, model)


def in_order_of(original: System, model: System) -> System:
    """The model with its ports in the original's order, if it has the same ports by name."""
    theirs = [node_name(name).lower() for name in original.ports]
    ours = [node_name(name).lower() for name in model.ports]
    is_permutation = sorted(theirs) == sorted(ours) and len(set(ours)) == len(ours)
    if theirs == ours or not is_permutation:
        return model
    print_notices(["the model lists its ports in another order than the original; they were matched by name"])
    order = [ours.index(name) for name in theirs]
    D = model.D[order][:, order]
    return model.with_matrices(model.A, model.B[:, order], model.C[order], D, model.E)
