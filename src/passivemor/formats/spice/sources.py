"""The values of independent sources, and the gains of linear controlled ones."""

from dataclasses import dataclass, field

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.spice.expressions import ExpressionError, Value, shown
from passivemor.formats.spice.group import Group, join_brackets, split_fields
from passivemor.formats.spice.statements import NUMBER_MARK

SHAPES = "pulse pwl sin sine exp sffm am pat pl pu trnoise trrandom lfsr wavefile stimulus external"
SMALL_SIGNAL = ("ac", "acmag", "acphase", "distof1", "distof2")
FIELDS = ("dc", "m", "rser", "cpar", "rpar")
KEYWORDS = {*SHAPES.split(), *SMALL_SIGNAL, *FIELDS, "portnum", "z0"}


@dataclass
class Source:
    """What a line of V or I says."""

    fields: dict[str, Value] = field(default_factory=dict)
    """Those of `FIELDS` that are given."""
    shape: str = ""
    arguments: list[Value] = field(default_factory=list)
    options: dict[str, Value] = field(default_factory=dict)
    problem: str = ""


def clauses(words: tuple[str, ...]) -> list[tuple[str, list[str]]]:
    """The keywords of a source's line, each with the words after it. A leading value is the DC value."""
    found: list[tuple[str, list[str]]] = [("dc", [])]
    for word, previous, following in zip(words, ("", *words), (*words[1:], ""), strict=False):
        if (word.lower() in KEYWORDS and previous != "=") or following == "=":
            found.append((word.lower(), []))
        elif word not in ("(", ")", "=") and (word != "," or found[-1][0] == "dc"):
            found[-1][1].append(word)
    return [(keyword, rest[:-1] if rest[-1:] == [","] else rest) for keyword, rest in found]


def read_source(group: Group) -> Source:
    """V or I: [[dc] value] [ac ...] [shape(arguments)] [name=value ...].

    A waveform does not change the response at the ports, so a fault in one is only noted.
    """
    source = Source()
    for keyword, words in clauses(group.pattern.words):
        if keyword in FIELDS:
            if words:
                source.fields[keyword] = group.value(" ".join(words))
        elif keyword in ("portnum", "z0"):
            raise ExpressionError("a port source has a resistance of its own: write that as a resistor")
        elif keyword in KEYWORDS - {*SMALL_SIGNAL} or (source.shape and keyword not in SMALL_SIGNAL):
            is_option = bool(source.shape)
            source.shape = source.shape or {"sine": "sin", "pu": "pulse"}.get(keyword, keyword)
            try:
                if is_option:
                    source.options[keyword] = group.value(" ".join(words))
                else:
                    source.arguments = [group.value(word) for word in words]
            except InputError as error:
                source.problem = str(error)
        elif keyword not in SMALL_SIGNAL:
            raise ExpressionError(f"the field {keyword}= is not known, and may change the source")
    group.refuse(source.fields.get("m", 1.0) <= 0, "the multiplier m must be positive")
    return source


def read_gain(group: Group) -> tuple[Value, Value]:
    """E, F, G or H: the gain and the multiplier. POLY(1) is read if it is linear."""
    letter = group.pattern.letter
    words, named = split_fields(group.pattern.words)
    words = join_brackets(words)
    keyword = (
        words.pop(0).lower() if words and words[0].lower().startswith(("poly", "vcvs", "vccs", "ccvs", "cccs")) else ""
    )
    if keyword == "poly":
        keyword = f"poly({words.pop(0) if words else ''})"
    words += [named.pop("gain")] if "gain" in named else []
    named.pop("ic", None)
    scale, copies = (group.value(named.pop(name)) if name in named else 1.0 for name in ("scale", "m"))
    is_polynomial = keyword == "poly(1)"
    fits = group.pattern.symbols == (4 if letter in "eg" else 3) and (len(words) == 1 or (is_polynomial and words))
    if named or not fits or (keyword.startswith("poly") and not is_polynomial):
        form = "two nodes, two controlling nodes" if letter in "eg" else "two nodes, a voltage source"
        extra = f" ({shown(next(iter(named)) + '=')} is not)" if named else ""
        raise ExpressionError(f"only a linear controlled source can be modelled{extra}: {form} and a constant gain")
    if letter in "eg" and words[0][0] == NUMBER_MARK:
        special = [
            group.scope.netlist.statements.symbols.find(name) for name in ("opamp", "transformer", "vcr", "vccap")
        ]
        group.refuse(np.isin(group.symbols[:, 2], special), "only a linear controlled source can be modelled")
    terms = [group.value(word) for word in words]
    for term in terms[2:]:
        group.refuse(term != 0, "its polynomial is nonlinear, and cannot be modelled")
    group.refuse(copies <= 0, "the multiplier m must be positive")
    # The constant term is an independent source. A lone coefficient is the gain.
    return terms[min(1, len(terms) - 1)] * scale, copies
