"""The role of each word in the text of some nets.

Extractors write one statement to a line, but the standard lets a line end anywhere. The kinds and roles are plain
integers, for the kernels' sake, and their order matters.
"""

import math
from typing import NamedTuple

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.pieces import Pieces, read_only
from passivemor.formats.spef.name_map import NEWLINE, SPACE, STAR, split_words
from passivemor.formats.spice.numbers import scan_number

# The kinds of words: those that are no keywords, the fields of a pin, the records of *CONN, and the sections of a net.
NAME, INTEGER, NUMBER = range(3)
UNKNOWN, PLACE, LOADING, SLEW, CELL, CONFIDENCE, SENSITIVITY = range(3, 10)
PORT, CELL_PIN, INNER_NODE = range(10, 13)
CONN, CAP, RES, INDUC, END, D_NET, R_NET, EOF = range(13, 21)
KEYWORDS = {
    "*C": PLACE,
    "*L": LOADING,
    "*S": SLEW,
    "*D": CELL,
    "*V": CONFIDENCE,
    "*SC": SENSITIVITY,
    "*P": PORT,
    "*I": CELL_PIN,
    "*N": INNER_NODE,
    "*CONN": CONN,
    "*CAP": CAP,
    "*RES": RES,
    "*INDUC": INDUC,
    "*END": END,
    "*D_NET": D_NET,
    "*D_PNET": D_NET,
    "*R_NET": R_NET,
    "*R_PNET": R_NET,
}
KEYWORD_BYTES = 8
"""More than the longest keyword has."""

# The roles of words: values, names of nodes, and faults. Any other word has the role 0.
TOTAL, LOAD, CAPACITANCE, RESISTANCE, INDUCTANCE = range(1, 6)
RECEIVER, BIDIRECTIONAL, DRIVER, SUBNODE, FIRST_END, SECOND_END = range(6, 12)
STRAY, BAD_VALUE, BAD_HEAD, BAD_PIN, BAD_ELEMENT, BAD_WORD, NO_END = range(12, 19)

COLON, INPUT, OUTPUT, BOTH_WAYS, NINE = b":IOB9"
LOOKAHEAD = 8
"""The kernel may look this many words past the last one."""
DIGIT, NUMERIC, OTHER = range(3)
BYTE_CLASS = np.full(256, OTHER, np.uint8)
BYTE_CLASS[list(b"+-.:eE")] = NUMERIC
BYTE_CLASS[list(b"0123456789")] = DIGIT
BYTE_CLASS[: SPACE + 1] = DIGIT


class WordTable(NamedTuple):
    text: Buffer
    starts: Buffer
    kind: Buffer
    opens_line: Buffer
    role: Buffer


def is_keyword(kind: int) -> bool:
    return kind >= UNKNOWN


def element_length(words: WordTable, at: int, section: int) -> int:
    """The number of words in the element that starts at a word: those of its line, if another element may follow."""
    kind = words.kind
    after = at + 1
    while after < at + 5 and not words.opens_line[after] and not is_keyword(kind[after]):
        after += 1
    may_follow = is_keyword(kind[after]) or (kind[after] == INTEGER and kind[after + 1] == NAME)
    if words.opens_line[at] and after - at in (3, 4) and may_follow:
        return after - at
    # The lines are no help, so a number in the third place is taken as a value and not as a node.
    return 3 if section == CAP and kind[at + 2] in (INTEGER, NUMBER) else 4


def read_element(words: WordTable, at: int, section: int) -> int:
    """Mark an element's words. Returns the place of its last word, or −1."""
    kind = words.kind
    length = element_length(words, at, section)
    last = at + length - 1
    if kind[at] != INTEGER or (length == 3 and section != CAP):
        return -1
    if is_keyword(max(kind[at + 1], kind[at + 2], kind[last])):
        return -1
    if not words.opens_line[last + 1] and kind[last + 1] in (NAME, NUMBER):
        return -1
    words.role[at + 1] = FIRST_END
    words.role[at + 2] = SECOND_END
    words.role[last] = CAPACITANCE + section - CAP
    return last


def pin_role(words: WordTable, at: int) -> int:
    """The role of the name after *P, *I or *N. A cell's output and the design's input both drive the net."""
    if words.kind[at] == INNER_NODE:
        return SUBNODE
    if words.kind[at + 2] != NAME:
        return RECEIVER
    direction = words.text[words.starts[at + 2]]
    if direction == BOTH_WAYS:
        return BIDIRECTIONAL
    driving = OUTPUT if words.kind[at] == CELL_PIN else INPUT
    return DRIVER if direction == driving else RECEIVER


def field_count(keyword: int) -> int:
    """How many words may follow: two slews and two thresholds, two coordinates, or one value."""
    if keyword == SLEW:
        return 4
    return 2 if keyword == PLACE else 1


def read_net(words: WordTable, at: int) -> int:
    """Mark the words from a net's total up to its *END or its first fault. Returns the place where it stopped."""
    section = D_NET
    fields = 0
    while words.kind[at] < END:
        word = words.kind[at]
        fault = 0
        if word >= CONN:
            section = word
        elif word == SENSITIVITY:
            while words.kind[at + 1] == NUMBER:
                at += 1
        elif CAP <= section <= INDUC:
            last = read_element(words, at, section)
            if last < 0:
                fault = BAD_ELEMENT
            at = max(at, last)
        elif word >= PORT and section != CONN:
            fault = BAD_WORD
        elif word >= PORT and is_keyword(words.kind[at + 1]):
            fault = BAD_PIN
        elif word >= PORT:
            words.role[at + 1] = pin_role(words, at)
            fields = 1
            at += 1
        elif word >= PLACE:
            fields = field_count(word)
            if word == LOADING and not is_keyword(words.kind[at + 1]):
                words.role[at + 1] = LOAD
        elif fields > 0 and word != UNKNOWN:
            fields -= 1
        elif words.opens_line[at]:
            fault = BAD_WORD
        if fault:
            words.role[at] = fault
            break
        at += 1
    return at


@Kernel
def assign_roles(words: WordTable) -> None:
    """After a fault, the rest of its net has no roles. Neither has a reduced net, beyond its total."""
    at = 0
    while words.kind[at] != EOF:
        if words.kind[at] < D_NET:
            words.role[at] = STRAY
            at += 1
            continue
        head = at
        if is_keyword(max(words.kind[head + 1], words.kind[head + 2])):
            words.role[head] = BAD_HEAD
            at += 1
        else:
            words.role[head + 2] = TOTAL
            at = read_net(words, head + 3) if words.kind[head] == D_NET else head + 3
        while words.kind[at] < END:
            at += 1
        if words.kind[at] == END:
            at += 1
        elif words.role[head] == 0:
            words.role[head] = NO_END


def scan_corner(text: Buffer, start: int, stop: int) -> float:
    """One number between blanks, or NaN. SPEF has no suffixes such as k."""
    while start < stop and text[start] <= SPACE:
        start += 1
    while start < stop and text[stop - 1] <= SPACE:
        stop -= 1
    if start == stop or text[stop - 1] > NINE:
        return math.nan
    return scan_number(text, start, stop, False)


@Kernel
def scan_corners(text: Buffer, starts: Buffer, stops: Buffer, out: Buffer) -> None:
    """Three values for each number or min:typ:max triplet, or else a NaN among them."""
    for k in range(len(starts)):
        begin = starts[k]
        count = 0
        for at in range(starts[k], stops[k] + 1):
            if at == stops[k] or text[at] == COLON:
                if count < 3:
                    out[3 * k + count] = scan_corner(text, begin, at)
                begin = at + 1
                count += 1
        if count != 3:
            value = out[3 * k] if count == 1 else math.nan
            out[3 * k + 1] = value
            out[3 * k + 2] = value


def plain_kinds(words: Pieces) -> np.ndarray:
    """For each word, whether it is a `NAME`, an `INTEGER` or another `NUMBER`."""
    byte_class = np.maximum.reduceat(BYTE_CLASS[words.pool], words.starts)
    kind = np.full(len(words), NAME, np.uint8)
    kind[(byte_class == NUMERIC) & (words.pool[words.starts] <= COLON)] = NUMBER
    kind[byte_class == DIGIT] = INTEGER
    return kind


def with_whole_triplets(words: Pieces) -> Pieces:
    """With numbers as one word that have blanks around their colons, such as 1 : 2 : 3."""
    continues = (words.pool[words.stops[:-1] - 1] == COLON) | (words.pool[words.starts[1:]] == COLON)
    if not continues.any():
        return words
    is_numeric = plain_kinds(words) != NAME
    continues &= is_numeric[:-1] & is_numeric[1:]
    return Pieces(words.pool, words.starts[np.append(True, ~continues)], words.stops[np.append(~continues, True)])


def word_kinds(words: Pieces) -> np.ndarray:
    """The kind of each word, and then `EOF` some times."""
    text = words.pool
    kind = plain_kinds(words)
    second = text[words.starts + 1]
    keywords = np.flatnonzero((text[words.starts] == STAR) & (second >= ord("A")) & (second <= ord("Z")))
    # Each keyword's first bytes, padded with zeros, as one item to sort.
    letters = text[np.minimum(words.starts[keywords, None] + np.arange(KEYWORD_BYTES), words.stops[keywords, None])]
    letters[letters <= SPACE] = 0
    spellings, which = np.unique(letters.view(f"S{KEYWORD_BYTES}").ravel(), return_inverse=True)
    kind[keywords] = np.array([KEYWORDS.get(word.decode("latin-1"), UNKNOWN) for word in spellings], int)[which]
    return np.append(kind, np.full(LOOKAHEAD, EOF, np.uint8))


class SpefWords:
    """Text without comments that starts at a net and ends with white space. `work` is the size of all such text."""

    def __init__(self, source: bytes, work: int) -> None:
        text = read_only(np.frombuffer(source, np.uint8), np.uint8)
        self.words = with_whole_triplets(split_words(text))
        starts = self.words.starts
        self.kind = word_kinds(self.words)
        self.line_ends = np.flatnonzero(text == NEWLINE)
        opens_line = np.zeros(len(self.kind), np.bool_)
        opens_line[0] = True
        opens_line[np.searchsorted(starts, self.line_ends)] = True
        self.role = np.zeros(len(self.kind), np.uint8)
        steps = work // 2
        assign_roles(steps, WordTable(text, starts, self.kind, opens_line, self.role))

        valued = np.flatnonzero((self.role >= TOTAL) & (self.role <= INDUCTANCE))
        values = np.empty((len(valued), 3))
        scan_corners(steps, text, starts[valued], self.words.stops[valued], values.ravel())
        self.role[valued[(self.kind[valued] == NAME) | ~np.isfinite(values).all(axis=1)]] = BAD_VALUE
        self._valued = valued
        self._values = values

    def values(self, role: int) -> tuple[np.ndarray, np.ndarray]:
        """The words that have a value's role, and their three corners in the file's units."""
        chosen = self.role[self._valued] == role
        return self._valued[chosen], self._values[chosen]

    def following(self, least: int, places: np.ndarray) -> np.ndarray:
        """For some words, the first one from there on whose kind is `least` or later."""
        keywords = np.flatnonzero(self.kind >= least)
        return keywords[np.searchsorted(keywords, places)]

    def place(self, words: np.ndarray) -> np.ndarray:
        """Where some words start. Those past the last start at the text's end."""
        is_past = words >= len(self.words)
        return np.where(is_past, len(self.words.pool) - 1, self.words.starts[np.where(is_past, 0, words)])

    def fault(self, at: int) -> str:
        """What is wrong at a word whose role is a fault."""
        word = self.words.text(at)
        start = self.words.starts[at]
        line_end = self.line_ends[np.searchsorted(self.line_ends, start)]
        rest = " ".join(self.words.pool[start:line_end].tobytes().decode().split())[:80]
        sections = self.kind[:at][self.kind[:at] >= CONN]
        nodes = "one or two nodes" if CAP in sections[-1:] else "two nodes"
        hint = ": write a decimal point" if "," in word else ""
        causes = {
            STRAY: f"cannot read {rest!r} after *END: expected *D_NET or *R_NET",
            BAD_VALUE: f"{word[:60]!r} is neither a number nor a min:typ:max triplet{hint}",
            BAD_HEAD: f"expected {word}, a name and the total capacitance",
            BAD_PIN: f"{word} needs a name and a direction",
            BAD_ELEMENT: f"cannot read {rest!r}: expected a number, {nodes} and a value",
            BAD_WORD: f"cannot read {rest!r}: expected *CONN and its pins, *CAP or *RES",
            NO_END: "it has no *END: is the file cut short?",
        }
        return causes[self.role[at]]
