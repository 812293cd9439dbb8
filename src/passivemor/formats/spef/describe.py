"""What is in a SPEF file, as plain values."""

from itertools import count
from os import PathLike
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.spef.file import NetText, SpefFile, unescaped
from passivemor.formats.spef.net import Net, NetParser

NETS_LISTED = 2000


def describe_net(parser: NetParser, text: NetText) -> dict[str, Any]:
    try:
        net, problem = parser.parse(text), None
    except InputError as error:
        net, problem = Net(parser.names.get(text.reference, text.reference), text.line), str(error)
    return {
        "name": net.title,
        "pins": [unescaped(pin) for pin in net.pins],
        "capacitance": net.capacitance,
        "resistors": len(net.entries["R"]),
        "capacitors": len(net.entries["C"]),
        "inductors": len(net.entries["L"]),
        "problem": problem,
    }


def describe_spef(path: str | PathLike[str]) -> dict[str, Any]:
    """The design's name, the number of nets, and the first `NETS_LISTED` nets. Capacitance is in farads."""
    file, counter = SpefFile(path), count()
    texts = list(file.nets(lambda _: next(counter) < NETS_LISTED))
    parser = NetParser(file, texts)
    nets = [describe_net(parser, text) for text in texts]
    return {"design": file.setting("DESIGN"), "net_count": next(counter), "nets": nets}
