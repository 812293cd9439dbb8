"""A net's text as statements. Extractors write one to a line, but the standard lets a line end anywhere."""

import re
from collections.abc import Iterator

from passivemor.formats.spef.file import NetText

Statement = tuple[int, list[str]]
"""The number of its first line, and its words."""
KEYWORD = re.compile(r"\*[A-Z]")
VALUE = re.compile(r"[-+]?\.?\d[-+.:\deE]*")


def by_line(net: NetText) -> Iterator[Statement]:
    return enumerate(map(str.split, net.text.replace("\x1a", "").split("\n")), net.line)


def by_grammar(net: NetText) -> Iterator[Statement]:
    """A statement starts at each keyword, and after the value of each element."""
    first, words, in_elements = net.line, list[str](), False
    for line, word in ((line, word) for line, row in by_line(net) for word in row):
        is_whole = in_elements and len(words) > 2 and words[0].isdigit() and VALUE.fullmatch(words[-1])
        if words and (KEYWORD.match(word) or is_whole or (in_elements and words[0][0] == "*")):
            yield first, words
            first, words = line, []
        if KEYWORD.match(word):
            in_elements = word in ("*CAP", "*RES", "*INDUC")
            if word == "*SC":
                return  # Only a line's end tells sensitivities from the next element.
        words.append(word)
    yield first, words
