"""The values and the waveforms of independent sources."""

from dataclasses import dataclass, field

from passivemor.errors import InputError
from passivemor.formats.spice.expressions import PROBE, ExpressionError, Value, names_in
from passivemor.formats.spice.group import Group, trimmed

SHAPES = "pulse pwl sin sine exp sffm am pat pl pu trnoise trrandom lfsr wavefile stimulus external"
SMALL_SIGNAL = ("ac", "acmag", "acphase")
DISTORTION = ("distof1", "distof2")
FIELDS = ("dc", "m", "rser", "cpar", "rpar")
OF_TIME = "an expression of time"
KEYWORDS = {*SHAPES.split(), *SMALL_SIGNAL, *DISTORTION, *FIELDS, "portnum", "z0"}


@dataclass
class Function:
    """A source's function of time, or its AC magnitude and phase."""

    shape: str
    arguments: list[Value] = field(default_factory=list)
    options: dict[str, Value] = field(default_factory=dict)
    problem: str = ""

    def read(self, group: Group, words: list[str]) -> list[Value]:
        """The values of some words. They do not change the response at the ports, so a fault is only noted."""
        try:
            return [group.value(word) for word in words]
        except InputError as error:
            self.problem = self.problem or str(group.error(str(error)) if isinstance(error, ExpressionError) else error)
            return []


@dataclass
class Source:
    """What a line of V or I says."""

    fields: dict[str, Value] = field(default_factory=dict)
    """Those of `FIELDS` that are given."""
    transient: Function | None = None
    ac: Function | None = None


def is_waveform(group: Group, text: str) -> bool:
    """Whether an expression depends on time and not on the circuit, as the value of an independent source may."""
    return "time" in names_in(text) and not PROBE.search(text.lower()) and not group.scope.defines("time")


def clauses(words: tuple[str, ...]) -> list[tuple[str, list[str]]]:
    """The keywords of a source's line, each with the words after it. A leading value is the DC value."""
    found: list[tuple[str, list[str]]] = [("dc", [])]
    for word, previous, following in zip(words, ("", *words), (*words[1:], ""), strict=False):
        is_repeat = word.lower() == "r" and found[-1][0] in ("pwl", "pl", "td")
        if (word.lower() in KEYWORDS and previous != "=") or following == "=" or is_repeat:
            found.append((word.lower(), []))
        elif word != "=" and word.lower() != "tran" and (found[-1][0] in FIELDS or word not in ("(", ")", ",")):
            found[-1][1].append(word)
    return [(keyword, trimmed(rest)) for keyword, rest in found]


def read_source(group: Group) -> Source:
    """V or I: [[dc] value] [ac [magnitude [phase]]] [shape(arguments)] [name=value ...]."""
    source = Source()
    for keyword, words in clauses(group.pattern.words):
        if keyword in FIELDS:
            if keyword == "dc" and is_waveform(group, " ".join(words)):
                source.transient = Function(OF_TIME)
            elif words:
                source.fields[keyword] = group.value(" ".join(words))
        elif keyword in ("portnum", "z0"):
            raise ExpressionError("a port source has a resistance of its own: write that as a resistor")
        elif keyword in SMALL_SIGNAL:
            source.ac = ac = source.ac or Function("ac", [1.0, 0.0])
            for at, value in enumerate(ac.read(group, words[:2])):
                ac.arguments[1 if keyword == "acphase" else at] = value
        elif keyword in DISTORTION:
            continue
        elif (function := source.transient) is not None:
            function.options[keyword] = next(iter(function.read(group, words)), 0.0)
        elif keyword in KEYWORDS:
            source.transient = function = Function({"sine": "sin", "pu": "pulse"}.get(keyword, keyword))
            function.arguments = function.read(group, words)
        else:
            raise ExpressionError(f"the field {keyword}= is not known, and may change the source")
    group.refuse(source.fields.get("m", 1.0) <= 0, "the multiplier m must be positive")
    return source
