"""The values and the waveforms of independent sources."""

from dataclasses import dataclass, field

from passivemor.errors import InputError
from passivemor.formats.spice.expressions import PROBE, ExpressionError, Value, names_in
from passivemor.formats.spice.group import Group, trimmed

SHAPES = "pulse pwl sin sine exp sffm am pat pl pu trnoise trrandom lfsr wavefile stimulus external"
SMALL_SIGNAL = ("ac", "acmag", "acphase")
DISTORTION = ("distof1", "distof2")
FIELDS = ("dc", "m", "rser", "cpar", "rpar")
SHAPE_SYNONYMS = {"sine": "sin", "pu": "pulse"}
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
        except ExpressionError as error:
            self.problem = self.problem or str(group.error(str(error)))
        except InputError as error:  # It names its place already.
            self.problem = self.problem or str(error)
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
    keywords = ["dc"]
    arguments: list[list[str]] = [[]]
    for at, word in enumerate(words):
        is_value = at > 0 and words[at - 1] == "="
        is_field = words[at + 1 : at + 2] == ("=",)
        is_repeat = word.lower() == "r" and keywords[-1] in ("pwl", "pl", "td")  # HSPICE's bare R after a table.
        # A field's value may be an expression, and needs its brackets. Those of a waveform only enclose a list.
        is_punctuation = word in ("(", ")", ",") and keywords[-1] not in FIELDS
        if is_field or is_repeat or (word.lower() in KEYWORDS and not is_value):
            keywords.append(word.lower())
            arguments.append([])
        elif not (is_punctuation or word.lower() in ("=", "tran")):
            arguments[-1].append(word)
    return list(zip(keywords, map(trimmed, arguments), strict=True))


def read_source(group: Group) -> Source:
    """V or I: [[dc] value] [ac [magnitude [phase]]] [shape(arguments)] [name=value ...]."""
    source = Source()
    for keyword, words in clauses(group.pattern.words):
        if keyword == "dc" and is_waveform(group, " ".join(words)):
            source.transient = Function(OF_TIME)
        elif keyword in FIELDS:
            if words:
                source.fields[keyword] = group.value(" ".join(words))
        elif keyword in ("portnum", "z0"):
            raise ExpressionError("a port source has a resistance of its own: write that as a resistor")
        elif keyword in SMALL_SIGNAL:
            source.ac = with_small_signal(source.ac, group, keyword, words)
        elif keyword in DISTORTION:
            continue
        elif source.transient is not None:  # An option of the waveform, such as td=.
            values = source.transient.read(group, words)
            source.transient.options[keyword] = values[0] if values else 0.0
        elif keyword in KEYWORDS:
            source.transient = Function(SHAPE_SYNONYMS.get(keyword, keyword))
            source.transient.arguments = source.transient.read(group, words)
        else:
            raise ExpressionError(f"the field {keyword}= is not known, and may change the source")
    group.refuse(source.fields.get("m", 1.0) <= 0, "the multiplier m must be positive")
    return source


def with_small_signal(ac: Function | None, group: Group, keyword: str, words: list[str]) -> Function:
    """The magnitude and the phase after one more clause. They start as 1 and 0."""
    ac = ac or Function("ac", [1.0, 0.0])
    for position, value in enumerate(ac.read(group, words[:2])):
        ac.arguments[1 if keyword == "acphase" else position] = value
    return ac
