"""One statement in Spectre's language as one line of SPICE.

Only the circuit is translated exactly. Of an analysis or an output, it is enough that all it names is named.
"""

import re

from passivemor.formats.spectre.masters import MOS_KINDS, SUBCIRCUIT, Masters
from passivemor.formats.spectre.names import SpectreNames
from passivemor.formats.spectre.syntax import (
    FIELD_START,
    NAME,
    NAMES,
    STRING,
    Instance,
    SpectreError,
    read_instance,
    split_fields,
)
from passivemor.formats.spectre.values import OPAQUE, Values
from passivemor.formats.spice.directives import UNTRANSLATED

COMMENT = "*"
PASSIVES = {"resistor": "R", "capacitor": "C", "inductor": "L"}
SOURCES = {"vsource": "V", "iprobe": "V", "isource": "I", "port": "P"}
CONTROLLED = {"vcvs": ("E", "gain"), "vccs": ("G", "gm"), "cccs": ("F", "gain"), "ccvs": ("H", "rm")}
"""The letter of each, and the field that holds its gain."""
SPICE_MODELS = {"r": "resistor", "res": "resistor", "c": "capacitor", "cap": "capacitor", "l": "inductor"}
ANALYSES_LIKE = {
    ".dc": "dc dcmatch",
    ".ac": "ac xf sp stb pz acmatch pac pxf psp pstb hbac qpac",
    ".noise": "noise pnoise hbnoise qpnoise",
    ".tran": "tran envlp pss qpss hb",
    ".step": "sweep montecarlo alter altergroup paramset",
    ".save": "info assert check checklimit",
}
"""Each SPICE directive, and the analyses and commands that do the same to the names on their line."""
ANALYSES = {master: directive for directive, masters in ANALYSES_LIKE.items() for master in masters.split()}
NAMING_FIELDS = ("dev", "mod", "sub", "param", "probe", "iprobe", "oprobe", "iport", "oport", "ports", "expr", "save")
"""The fields of an analysis that name parts of the circuit."""
CIRCUIT_OPTIONS = ("temp", "tnom", "scale", "cmin", "cshunt", "gshunt", "rshunt")
RESISTOR_THRESHOLDS = ("rabsshort", "rabsclamp", "rthresh")
"""These only tell the solver how to treat tiny resistors."""
POINTS_OF_A_TRANSIENT = 1000
"""Spectre's own default step is a thousandth of the interval."""
WHOLE_WORD = re.compile(r"""(?:\\.|[^\s()=,"\\{}\[\];*?])+""")
OPERAND = re.compile(r"(?:\\.|[\w.:!])+")
FUNCTION = re.compile(r"real\s+(\w+)\s*\(([^()]*)\)\s*\{\s*return\b([^;{}]*);?\s*\}")
KEYWORD = re.compile(r"(#include|[a-z_]+)(?![^\s\"{(])\s*(.*)", re.DOTALL)


class SpiceTranslator:
    """Translates the statements of one netlist."""

    def __init__(self, masters: Masters) -> None:
        self.masters = masters
        self.names = SpectreNames()
        self.values = Values(self.names.parameters)
        self.globals: list[str] = []

    def statement(self, code: str) -> str:
        match = KEYWORD.match(code)
        line = self._keyword_statement(match[1], match[2]) if match else None
        if line:
            return line
        head, brace, block = code.partition("{")
        if brace and not head.endswith("\\") and '"' not in head:
            return self._block(head, block)
        return self._instance(read_instance(code), code)

    def untranslated(self, code: str) -> str:
        return f"{UNTRANSLATED} {self.mentions(code)}"

    def mentions(self, text: str) -> str:
        """The SPICE names of all that a text may name."""
        text = FIELD_START.sub(lambda match: f" {match[1]} " if match[1] else match[0], text)
        # The word a-b may be one name or two.
        words = dict.fromkeys([*WHOLE_WORD.findall(text), *OPERAND.findall(text)])
        meanings = []
        for word in words:
            if word.isdigit() or self.values.number(word) is None:  # A whole number may be a node.
                meanings += self.names.meanings(word)
        return " ".join(dict.fromkeys(meanings))

    def _save(self, rest: str) -> str:
        signals, _ = split_fields(rest)
        words = [".save"]
        for signal in signals.split():
            is_wildcard = re.search(r"(?<!\\)[*?]", signal)
            words.append(f"v({self.names.known_node(signal)})" if is_wildcard else self.mentions(signal))
        return " ".join(words)

    def _keyword_statement(self, keyword: str, rest: str) -> str | None:
        """The translation of a statement that starts with a keyword, or None if that word is a name."""
        match keyword:
            case "subckt":
                return self._subcircuit(rest)
            case "inline":
                return self._subcircuit(rest.removeprefix("subckt"))
            case "ends":
                return ".ends"
            case "parameters":
                return self._parameters(rest)
            case "real":
                return self._function(f"real {rest}")
            case "model":
                return self._model(rest)
            case "global":
                nodes = [self.names.node(node) for node in NAMES.findall(rest)]
                self.globals += nodes
                return f".global {' '.join(nodes)}"
            case "include" | "#include":
                return include_line(rest)
            case "ahdl_include":
                return f".hdl {quoted_file(rest)}"
            case "section":
                return f".lib {rest}"
            case "endsection":
                return ".endl"
            case "library" | "endlibrary" | "protect" | "unprotect":
                return COMMENT
            case "save":
                return self._save(rest)
            case "sens" | "export" | "print":
                return f".save {self.mentions(rest)}"
            case "ic" | "nodeset":
                return f".{keyword} {self._node_values(rest)}"
            case "statistics":
                return f".distribution {self.mentions(rest)}"
            case "if" | "else" | "dspf_include" | "spef_include" | "vec_include" | "vcd_include":
                return self.untranslated(rest)
        return None

    def _subcircuit(self, rest: str) -> str:
        words = NAMES.findall(rest)
        if not words:
            raise SpectreError("subckt has no name")
        pins = [self.names.node(pin) for pin in words[1:]]
        return " ".join([".subckt", self.names.masters.spice(words[0]), *pins])

    def _parameters(self, rest: str) -> str:
        bare, fields = split_fields(rest)
        words = [".parameters"]
        for name in bare.split():  # These have no default: each instance gives them.
            words.append(f"{self.names.parameters.spice(name)}={self.values.spice(name)}")
        for name, value in fields.items():
            words.append(f"{self.names.parameters.spice(name)}={self.values.spice(value)}")
        return " ".join(words)

    def _function(self, code: str) -> str:
        match = FUNCTION.fullmatch(code)
        if not match:
            return COMMENT  # It is missed where it is used, if it is.
        name, declarations, body = match.groups()
        arguments = map(self.names.parameters.spice, re.findall(r"real\s+(\w+)", declarations))
        return f".func {name}({','.join(arguments)})={self.values.spice(body.strip())}"

    def _model(self, rest: str) -> str:
        words = NAMES.findall(rest)[:2]
        if len(words) < 2:
            raise SpectreError("expected model, its name and its kind")
        name = self.names.masters.spice(words[0])
        if words[1] in PASSIVES:
            return f".model {name} {PASSIVES[words[1]]}{self._fields(split_fields(rest)[1])}"
        if MOS_KINDS.fullmatch(words[1]):
            is_p_type = re.search(r"\btype\s*=\s*p\b", rest)
            return f".model {name} {'pmos' if is_p_type else 'nmos'}"
        return f".model {name} {words[1]}"

    def _node_values(self, rest: str) -> str:
        """The nodes and the inductors of an ic or nodeset statement."""
        words = []
        for name, value in re.findall(rf"({NAME})\s*=\s*(\S+)", rest):
            is_current = ":" in re.sub(r"\\.", "", name)
            words.append(
                self.mentions(name) if is_current else f"v({self.names.node(name)})={self.values.spice(value)}"
            )
        return " ".join(words)

    def _block(self, head: str, block: str) -> str:
        """A statement such as a sweep, whose braces hold further statements."""
        master = read_instance(head).master
        return f"{ANALYSES.get(master, UNTRANSLATED)} {self.mentions(f'{head} {block}')}"

    def _instance(self, instance: Instance, code: str) -> str:
        defined = self.masters.kind(instance.master)
        kind = SPICE_MODELS.get(defined, defined) if defined else instance.master
        if kind in PASSIVES:
            return self._passive(instance, kind, code)
        if kind in SOURCES:
            return self._source(instance, SOURCES[kind])
        if kind in CONTROLLED:
            return self._controlled(instance, *CONTROLLED[kind])
        if kind == "mutual_inductor":
            return self._coupling(instance)
        if kind in ANALYSES:
            return self._analysis(instance)
        if kind in ("options", "set"):
            return self._options(instance.fields)
        if kind == "bsource" or not (instance.nodes or defined):
            return self.untranslated(code)
        return self._device(instance, defined)

    def _options(self, fields: dict[str, str]) -> str:
        """The options that take a quantity. `shrink` judges whether one acts on each node."""
        quantities = {}
        for name, value in fields.items():
            is_quantity = name in CIRCUIT_OPTIONS or self.values.number(value) is not None
            if is_quantity and name not in RESISTOR_THRESHOLDS:
                quantities["cshunt" if name == "cmin" else name] = value
        return f".option{self._fields(quantities)}"

    def _start(self, instance: Instance, letter: str) -> str:
        """An element's name and nodes."""
        return " ".join([self.names.element(instance.name, letter), *map(self.names.node, instance.nodes)])

    def _fields(self, fields: dict[str, str]) -> str:
        """Each with a blank before it. A file's name stays as it is, so that it can be rewritten."""
        words = []
        for name, value in fields.items():
            is_file = name == "file" and STRING.fullmatch(value)
            words.append(f" {name}={value if is_file else self.values.spice(value)}")
        return "".join(words)

    def _passive(self, instance: Instance, kind: str, code: str) -> str:
        letter = PASSIVES[kind]
        fields = dict(instance.fields)
        value = fields.pop(letter.lower(), None)
        if len(instance.nodes) < 2:
            raise SpectreError(f"{instance.name}: expected two nodes")
        if value is None and instance.master == kind:
            raise SpectreError(f"{instance.name}: it has no value: expected {letter.lower()}=")
        # A third node is a wire's substrate, and scale acts on the size here, but on the value in SPICE.
        if len(instance.nodes) > 2 or "scale" in fields or (value and OPAQUE in self.values.spice(value)):
            return self.untranslated(code)
        # Extractors write the defaults out: no capacitance along a resistor, and thermal noise.
        if letter == "R" and self.values.is_zero(fields.get("c", "")):
            del fields["c"]
        if fields.get("isnoisy") == "yes":
            del fields["isnoisy"]
        words = [self._start(instance, letter)]
        if value is not None:
            words.append(self.values.spice(value))
        if instance.master != kind:
            words.append(self.names.masters.spice(instance.master))
        return " ".join(words) + self._fields(fields)

    def _source(self, instance: Instance, letter: str) -> str:
        """A source is a short or an open circuit, whatever its waveform."""
        file = instance.fields.get("file")
        waveform = f"pwl file={file}" if file else "0"
        return f"{self._start(instance, letter)} {waveform}"

    def _controlled(self, instance: Instance, letter: str, gain_field: str) -> str:
        fields = dict(instance.fields)
        words = [self._start(instance, letter)]
        if "probe" in fields:
            words.append(self.names.element(fields.pop("probe"), "V"))
        words.append(self.values.spice(fields.pop(gain_field, "0")))
        if fields.get("type") == instance.master:
            del fields["type"]
        return " ".join(words) + self._fields(fields)

    def _coupling(self, instance: Instance) -> str:
        fields = instance.fields
        if not {"ind1", "ind2"} <= fields.keys():
            raise SpectreError(f"{instance.name}: expected ind1= and ind2=")
        first, second = (self.names.element(fields[name].strip('"'), "L") for name in ("ind1", "ind2"))
        coupling = self.values.spice(fields.get("coupling", "0"))
        return f"{self.names.element(instance.name, 'K')} {first} {second} {coupling}"

    def _device(self, instance: Instance, defined: str | None) -> str:
        """A transistor, an instance of a subcircuit, or any other component."""
        fields = instance.fields
        if defined == SUBCIRCUIT:
            fields = {self.names.parameters.spice(name): value for name, value in fields.items()}
        # The models of an extraction lie elsewhere, so its transistors are known by their names and sizes.
        looks_like_mos = instance.name[0] in "mM" and "l" in fields and bool({"w", "nfin"} & fields.keys())
        is_mos = MOS_KINDS.fullmatch(defined) if defined else looks_like_mos
        letter = "M" if is_mos and len(instance.nodes) == 4 else "X"
        master = self.names.masters.spice(instance.master)
        return f"{self._start(instance, letter)} {master}{self._fields(fields)}"

    def _analysis(self, instance: Instance) -> str:
        fields = instance.fields
        named = [value for name, value in fields.items() if name in NAMING_FIELDS]
        mentions = self.mentions(" ".join([*instance.nodes, *named]))
        if not self.values.is_zero(fields.get("cmin", "0")):  # A capacitor on every node.
            return f".option cshunt={self.values.spice(fields['cmin'])} {mentions}"
        if instance.master == "info":
            return COMMENT
        words = [ANALYSES[instance.master], *self._sweep_range(instance), mentions]
        if fields.get("skipdc", "no") != "no" or "readic" in fields:
            words.append("uic")
        return " ".join(words)

    def _sweep_range(self, instance: Instance) -> list[str]:
        """The times or the frequencies of an analysis as SPICE gives them, where they are plain numbers."""
        start = self.values.number(instance.fields.get("start", ""))
        stop = self.values.number(instance.fields.get("stop", ""))
        if instance.master == "tran" and stop:
            step = self.values.number(instance.fields.get("step", ""))
            return [step or f"{float(stop) / POINTS_OF_A_TRANSIENT:g}", stop]
        if instance.master == "ac" and start and stop and "param" not in instance.fields:
            return ["dec", "10", start, stop]
        return []


def quoted_file(rest: str) -> str:
    match = STRING.match(rest)
    if not match:
        raise SpectreError("expected a file's name in double quotes")
    return match[0]


def include_line(rest: str) -> str:
    section = split_fields(rest)[1].get("section")
    return f".lib {quoted_file(rest)} {section}" if section else f".include {quoted_file(rest)}"
