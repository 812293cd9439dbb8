"""The syntax of Spectre's language: where a statement ends, and the parts of an instance."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from passivemor.errors import InputError

NAME = r"""(?:\\.|[^\s()=,"\\{}])+"""
"""A backslash makes any character part of a name."""
NAMES = re.compile(NAME)
STRING = re.compile(r'"(?:\\.|[^"\\])*"')
CODE = re.compile(rf"(?:{STRING.pattern}|\\.|[^/]|/(?!/))*")
"""A line up to its comment."""
FIELD_START = re.compile(rf"{STRING.pattern}|\\.|(?<![^\s,(])([A-Za-z_]\w*)\s*=(?!=)")
"""name=, and what must be passed over in the search for it."""
TEST = r"if\s*\((?P<test>.*)\)"
BRANCH = re.compile(rf"(?P<closes>\}}\s*)?(?P<otherwise>else\b\s*)?(?:{TEST})?\s*(?P<opens>\{{)?")
"""A line that holds only the structure of an if."""
BARE_HEAD = re.compile(rf"(?:\}}\s*)?(?:else|(?:else\s+)?{TEST})")
"""The head of a branch whose body starts on the next line."""


class SpectreError(InputError):
    """A statement that Spectre would not read either. Its place is not yet in the message."""


class Instance(NamedTuple):
    """name (nodes) master field=value ..., in which the brackets are optional. Analyses have this form too."""

    name: str
    nodes: list[str]
    master: str
    fields: dict[str, str]


def without_comment(line: str) -> str:
    code = line.strip()
    if code.startswith("*"):
        return ""
    if "//" in code:
        code = CODE.findall(code)[0].rstrip()
    return code


def next_code(lines: list[str], at: int) -> tuple[int, str]:
    """The first line from `at` on that is no comment, and its code. After the last line, that is empty."""
    while at < len(lines):
        code = without_comment(lines[at])
        if code:
            return at, code
        at += 1
    return at, ""


def open_braces(code: str) -> int:
    if "{" not in code and "}" not in code:
        return 0
    bare = re.sub(rf"{STRING.pattern}|\\.", "", code)
    return bare.count("{") - bare.count("}")


def read_statement(lines: list[str], first: int) -> tuple[int, str]:
    """The line after the statement that starts at `first`, and its code on one line. A comment has no code.

    A block in braces is one statement, but for the branches of an if, whose lines are statements of their own.
    """
    code = without_comment(lines[first])
    stop = first + 1
    if not code:
        return stop, ""
    parts = [code]
    is_branch = code.startswith(("if ", "if(", "else ", "else{", "}")) or code == "else"
    depth = open_braces(code.removeprefix("}"))
    while True:
        is_joined = parts[-1].endswith("\\")
        if is_joined:
            parts[-1] = parts[-1].rstrip("\\")
            # A blank line after the backslash ends the statement.
            is_joined = stop < len(lines) and bool(lines[stop].strip())
        following, code = next_code(lines, stop)
        if is_branch and not is_joined:
            so_far = " ".join(parts)
            if BRANCH.fullmatch(so_far) and not BARE_HEAD.fullmatch(so_far):
                break
            is_joined = BARE_HEAD.fullmatch(so_far) is not None
        if not code or not (is_joined or depth > 0 or code[0] in "+{"):
            break
        parts.append(code if is_joined else code.removeprefix("+"))
        depth += open_braces(code)
        stop = following + 1
    return stop, " ".join(parts).strip()


def split_fields(code: str) -> tuple[str, dict[str, str]]:
    """The text before the first name=value, and the text of each value. A value may have blanks."""
    heads = [match for match in FIELD_START.finditer(code) if match[1]]
    bounds = [head.start() for head in heads] + [len(code)]
    fields = {}
    for head, stop in zip(heads, bounds[1:], strict=True):
        value = code[head.end() : stop].strip(" \t,")
        if not value:
            raise SpectreError(f"{head[1]}= has no value")
        fields[head[1]] = value
    return code[: bounds[0]], fields


def read_instance(code: str) -> Instance:
    head, fields = split_fields(code)
    words = NAMES.findall(head)
    bare = re.sub(r"\\.", "_", head) if "\\" in head else head
    if bare.count("(") != bare.count(")"):
        raise SpectreError("its brackets do not match")
    if code.startswith("."):
        raise SpectreError("SPICE lines need simulator lang=spice")
    if len(words) < 2 or bare.rstrip().endswith(")"):
        raise SpectreError("expected a name, its nodes, and a master such as resistor")
    if not re.match(r"[A-Za-z_\\]", words[-1]):
        raise SpectreError(
            f"expected a master such as resistor, not {words[-1]!r:.60}; SPICE lines need simulator lang=spice"
        )
    return Instance(words[0], words[1:-1], words[-1], fields)


def instance_line(instance: Instance) -> str:
    nodes = f" ({' '.join(instance.nodes)})" if instance.nodes else ""
    fields = "".join(f" {name}={value}" for name, value in instance.fields.items())
    return f"{instance.name}{nodes} {instance.master}{fields}"


def split_unescaped(name: str, divider: str) -> Iterator[str]:
    """The parts of a name between the dividers that have no backslash."""
    for part in re.finditer(rf"(?:\\.|[^\\{divider}])+", name):
        yield part[0]
