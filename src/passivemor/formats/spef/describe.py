"""What is in a SPEF file, as plain values."""

from itertools import count
from os import PathLike
from typing import Any

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spef.circuit import why_unusable
from passivemor.formats.spef.design import SpefDesign
from passivemor.formats.spef.file import SpefFile
from passivemor.formats.spef.name_map import unescaped

NETS_LISTED = 2000
"""No report shows more, and a file may have millions."""


def describe_nets(design: SpefDesign) -> list[dict[str, Any]]:
    """A net that has a problem is given as empty."""
    try:
        capacitances = design.capacitances()
        file_problem = None
    except InputError as error:
        capacitances = np.zeros(len(design))
        file_problem = str(error)
    kinds = {"resistors": design.resistors, "capacitors": design.capacitors, "inductors": design.inductors}
    counts = {name: np.bincount(elements.origin, minlength=len(design)) for name, elements in kinds.items()}
    first_pin = np.searchsorted(design.pins.net, np.arange(len(design) + 1))
    described = []
    for net in range(len(design)):
        problem = why_unusable(design, net) or file_problem
        pins = [] if problem else design.pins.node[first_pin[net] : first_pin[net + 1]].tolist()
        described.append(
            {
                "name": design.net_name(net),
                "pins": [unescaped(design.names[pin]) for pin in dict.fromkeys(pins)],
                "capacitance": 0.0 if problem else float(capacitances[net]),
                **{name: 0 if problem else int(column[net]) for name, column in counts.items()},
                "problem": problem,
            }
        )
    return described


def describe_spef(path: str | PathLike[str]) -> dict[str, Any]:
    """The design's name, the number of nets, and the first `NETS_LISTED` nets. Capacitance is in farads."""
    file = SpefFile(path)
    counter = count()
    texts = list(file.nets(lambda _: next(counter) < NETS_LISTED))
    nets = describe_nets(SpefDesign.of_nets(file, texts)) if texts else []
    return {"design": file.setting("DESIGN"), "net_count": next(counter), "nets": nets}
