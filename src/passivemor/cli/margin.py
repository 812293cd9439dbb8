"""passivemor margin: the largest shift Ξ that keeps a system passive."""

import argparse

from passivemor.cli.console import Progress, print_json
from passivemor.cli.inputs import add_input_arguments, load_input
from passivemor.cli.ranks import visible_ranks
from passivemor.reduction.large_margin import margin
from passivemor.report.text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The subcommand's options."""
    add_input_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    """Print Ξ and what limits it. Under mpiexec, all ranks share the system."""
    ranks = visible_ranks()
    system = load_input(arguments, communicator=ranks)
    if ranks.rank > 0:
        margin(system)
        return 0
    with Progress("computing the margin"):
        found = margin(system)
    if arguments.json:
        print_json({**found.to_dict(), "states": system.order})
        return 0
    if found.estimate:
        value = f"Ξ ≈ {found:.4g} (an estimate, from above)"
        radius = f"{found / 2:.4g}"
    else:
        value = f"Ξ = {found:.9g}"
        radius = f"{found / 2:.9g}"
    rows = [("margin", value), ("because", found.reason)]
    if found > 0:
        rows.append(("radius", f"{radius} at most, in any realization"))
    print(table(rows))
    return 0
