"""`passivemor info`: what is in a file, and what to type next."""

import argparse
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.cli.console import Progress, print_json, print_notices, printable
from passivemor.cli.suggestions import Facts, suggested_commands
from passivemor.errors import InputError
from passivemor.formats.detection import DESCRIPTIONS, detect
from passivemor.formats.hints import listing
from passivemor.formats.loading import load_stored
from passivemor.passivity.kyp import shows_passivity
from passivemor.passivity.recognition import in_energy_form
from passivemor.report.summary import FORMS
from passivemor.report.text import band_text, table
from passivemor.systems.balancing import typical_rate
from passivemor.units import counted

ROWS_SHOWN = 30
PINS_SHOWN = 8
TITLE_LETTERS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="any file that reduce can read")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with longer lists")


def describe(path: str) -> Facts:
    """The file's contents as plain values."""
    kind = detect(Path(path))
    if kind == "spice":
        from passivemor.formats.spice.describe import describe_spice

        facts = describe_spice(path)
        if not (facts["elements"] or facts["subcircuits"]):
            raise InputError(facts["problem"] or f"{path} has no elements: it is empty, or not a SPICE netlist")
        return {"format": kind, **facts}
    if kind == "spef":
        from passivemor.formats.spef import describe_spef

        return {"format": kind, **describe_spef(path)}
    stored = load_stored(path)
    system = stored.system
    return {
        "format": kind,
        "states": system.order,
        "ports": system.ports,
        "form": system.form,
        "sparse": system.is_sparse,
        "nonzeros": {"A": nonzeros(system.A), "E": nonzeros(system.E)},
        "certified": shows_passivity(in_energy_form(system)),
        "typical_frequency": typical_rate(system) / (2 * np.pi),
        "band": stored.band,
        "error": stored.error,
        "notices": system.notices,
    }


def nonzeros(matrix: Any) -> int:
    return int(matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix))


def columns(rows: Sequence[Sequence[str]], total: int) -> Iterator[str]:
    """A heading and the first rows, aligned. `total` counts the rows that exist, without the heading."""
    rows = rows[: ROWS_SHOWN + 1]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip()
    if total > ROWS_SHOWN:
        yield f"  and {total - ROWS_SHOWN:,} more; --json gives a longer list"


def labelled(**rows: object) -> Iterator[str]:
    """The rows that have something to say."""
    yield from table((label, str(text)) for label, text in rows.items() if text).splitlines()


def matrix_lines(facts: Facts) -> Iterator[str]:
    storage = "sparse" if facts["sparse"] else "dense"
    entries = " and ".join(f"{count:,} in {name}" for name, count in facts["nonzeros"].items())
    passive = "its matrices do not show it; passivemor check decides"
    if facts["certified"]:
        passive = "yes: its matrices prove it"
    yield from labelled(
        states=f"{facts['states']:,}, {storage}; nonzeros: {entries}",
        ports=f"{len(facts['ports'])}: {listing(facts['ports'])}",
        response=FORMS[facts["form"]],
        passive=passive,
    )
    if facts["band"]:
        yield from labelled(band=band_text(facts["band"]))
    if facts["error"] is not None:
        yield from labelled(error=f"{facts['error']:.2e} (the estimate saved with it)")


def element_counts(part: Facts) -> str:
    """Such as "3 R, 1 X (12 when flattened)"."""
    text = ", ".join(f"{count:,} {letter}" for letter, count in part["elements"].items())
    if "X" in part["elements"] and not part["problem"]:
        text += f" ({part['flat_elements']:,} when flattened)"
    return text


def node_text(facts: Facts) -> str:
    """Their number, and the names of some."""
    if not facts["nodes"]:
        return ""
    names = list(facts["some_nodes"])
    if facts["nodes"] > len(names):
        names.append("...")
    return f"{facts['nodes']:,}: {', '.join(names)}"


def spice_lines(facts: Facts) -> Iterator[str]:
    yield from labelled(
        title=facts["title"][:TITLE_LETTERS],
        elements=element_counts(facts),
        nodes=node_text(facts),
        ports=f"{listing(facts['mor'])} (from .mor)" if facts["mor"] else "",
        printed=listing(facts["printed"]),
        analyses="; ".join(facts["analyses"]),
        problem=facts["problem"],
    )
    parts = facts["subcircuits"]
    if not parts:
        return
    rows = [("name", "elements", "pins")]
    for part in parts:
        pins = f"{len(part['pins'])}: {listing(part['pins'], PINS_SHOWN)}"
        rows.append((part["name"], element_counts(part), pins))
    yield counted(len(parts), "subcircuit")
    yield from columns(rows, len(parts))
    yield from problems(parts)


def spef_lines(facts: Facts) -> Iterator[str]:
    yield from labelled(design=facts["design"], nets=f"{facts['net_count']:,}")
    nets = sorted(facts["nets"], key=lambda net: -net["resistors"])
    rows = [["name", "pins", "resistors", "capacitors", "fF"]]
    for net in nets:
        counts = [len(net["pins"]), net["resistors"], net["capacitors"]]
        rows.append([net["name"], *map(str, counts), f"{net['capacitance'] * 1e15:.4g}"])
    yield from columns(rows, facts["net_count"])
    yield from problems(nets)


def problems(parts: Sequence[Facts]) -> Iterator[str]:
    """Why some of the subcircuits or nets shown cannot be reduced."""
    return (f"cannot reduce {part['name']}: {part['problem']}" for part in parts[:ROWS_SHOWN] if part["problem"])


def run(arguments: argparse.Namespace) -> int:
    with Progress(f"reading {arguments.input}"):
        facts = describe(arguments.input)
    commands = [shlex.join(words) for words in suggested_commands(arguments.input, facts)]
    print_notices(facts.get("notices", ()))
    if arguments.json:
        print_json(facts | {"next": commands})
        return 0
    lines_of = {"spice": spice_lines, "spef": spef_lines}.get(facts["format"], matrix_lines)
    simulator = facts.get("simulator")
    description = f"a netlist for {simulator}" if simulator else DESCRIPTIONS[facts["format"]]
    heading = f"{arguments.input}, read as {description}"
    print(printable("\n".join([heading, *lines_of(facts)])))
    if commands:
        print("next, with the band and the ports that you need:" if "--band" in commands[0] else "next:")
        print(printable("\n".join(f"  {command}" for command in commands)))
    return 0
