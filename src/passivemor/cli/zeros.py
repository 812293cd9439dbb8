"""passivemor zeros: converged spectral zeros, near a target or in a region."""

import argparse
import cmath
import math

from passivemor.cli.console import Progress, print_json
from passivemor.cli.inputs import add_input_arguments, count, load_input, number
from passivemor.cli.ranks import launched_communicator
from passivemor.eigensolver.spectrum import spectral_zeros
from passivemor.engines.engine import ENGINES
from passivemor.errors import InfeasibleError


def point(text: str) -> complex:
    """A point of the complex plane: 2, 1g, 3j, 1e9+2e9j, or REAL,IMAGINARY."""
    text = text.replace(" ", "")
    if "," in text:
        real, _, imaginary = text.strip("[]()").partition(",")
        return complex(number(real), number(imaginary))
    if not text.rstrip(")").lower().endswith(("i", "j")):
        return complex(number(text))
    try:
        value = complex(text.lower().replace("i", "j"))
    except ValueError:
        value = cmath.nan
    if not cmath.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a point such as 2.5, 1e9+2e9j or 1g,2g")
    return value


def how_many(text: str) -> int | str:
    """A count, or all."""
    return "all" if text.lower() == "all" else count(text)


def bound(text: str) -> float:
    """A side of the region, which may be inf."""
    return math.inf if text.lower() == "inf" else number(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The subcommand's options."""
    add_input_arguments(parser)
    add = parser.add_argument
    add(
        "--count", type=how_many, default=6, metavar="K", help="how many, without added conjugates, or all (default: 6)"
    )
    add("--near", type=point, metavar="S", help="the target in rad/s, such as 1e9+2e9j or 1g,2g (default: 0)")
    add("--region", type=bound, nargs=4, metavar=("RE0", "RE1", "IM0", "IM1"), help="only zeros in this rectangle")
    add("--xi", type=number, default=0.0, metavar="VALUE", help="the shift ξ (default: 0)")
    add("--engine", type=str.lower, choices=ENGINES, default="auto", help="auto uses LAPACK on a small system")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    """Print the zeros in the right half plane, nearest first. Under mpiexec, all ranks share the system."""
    ranks = launched_communicator(arguments.engine)
    system = load_input(arguments, communicator=ranks)
    request = (arguments.count, arguments.near, arguments.xi, arguments.region, arguments.engine)
    if ranks.rank > 0:
        spectral_zeros(system, *request, comm=ranks.comm)
        return 0
    with Progress("computing spectral zeros"):
        zeros = spectral_zeros(system, *request, comm=ranks.comm)

    if arguments.json:
        print_json(zeros.to_dict())
    else:
        print(zeros)
    if not zeros.converged:
        raise InfeasibleError(f"not all wanted zeros converged, as {zeros.reason}; try a target nearer to them")
    return 0
