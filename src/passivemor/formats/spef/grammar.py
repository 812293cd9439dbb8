"""The role of each word in the text of some nets.

Extractors write one statement to a line, but the standard lets a line end anywhere.
"""

import math

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.pieces import Pieces, read_only
from passivemor.formats.spice.numbers import scan_number

NAME, INTEGER, NUMBER, UNKNOWN, C, L, S, D, V, SC, P, I, N, CONN, CAP, RES, INDUC, END, D_NET, R_NET, EOF = range(21)
"""The kinds of words. From `UNKNOWN` on they are keywords."""
KEYWORDS = {
    **{"*C": C, "*L": L, "*S": S, "*D": D, "*V": V, "*SC": SC, "*P": P, "*I": I, "*N": N, "*CONN": CONN, "*CAP": CAP},
    **{"*RES": RES, "*INDUC": INDUC, "*END": END, "*D_NET": D_NET, "*D_PNET": D_NET, "*R_NET": R_NET, "*R_PNET": R_NET},
}
TOTAL, LOAD, CAPACITANCE, RESISTANCE, INDUCTANCE, PIN, DRIVER, SUBNODE, FIRST, SECOND, STRAY = range(1, 12)
"""The roles of words. Those up to `INDUCTANCE` are values; `FIRST` and `SECOND` are an element's nodes."""
BAD_VALUE, BAD_HEAD, BAD_PIN, BAD_ELEMENT, BAD_WORD, NO_END = range(12, 18)
"""The roles that mark a fault."""
STAR, COLON, NEWLINE, SPACE, INPUT, OUTPUT, NINE = b"*:\n IO9"
LOOKAHEAD = 8
CLASS = np.full(256, 2, np.uint8)
CLASS[list(b"+-.:eE")], CLASS[list(b"0123456789")], CLASS[: SPACE + 1] = 1, 0, 0


def element_length(kind: Buffer, opens: Buffer, at: int, section: int) -> int:
    """The number of words in the element that starts at a word: those of its line, if another element may follow."""
    for length in range(1, 7):
        after = at + length
        if opens[after] or kind[after] >= UNKNOWN:
            is_next = kind[after] >= UNKNOWN or (kind[after] == INTEGER and kind[after + 1] not in (INTEGER, NUMBER))
            if opens[at] and length in (3, 4) and is_next and (kind[after] >= UNKNOWN or kind[after + 1] == NAME):
                return length
            break
    return 3 if section == CAP and kind[at + 2] in (INTEGER, NUMBER) else 4


def read_element(kind: Buffer, opens: Buffer, role: Buffer, at: int, section: int) -> int:
    """Mark an element's words. Returns the place of its last word, or −1."""
    length = element_length(kind, opens, at, section)
    last = at + length - 1
    if (
        kind[at] != INTEGER
        or (length == 3 and section != CAP)
        or max(kind[at + 1], kind[at + 2], kind[last]) >= UNKNOWN
    ):
        return -1
    if not opens[last + 1] and kind[last + 1] in (NAME, NUMBER):
        return -1
    role[at + 1], role[at + 2] = FIRST, SECOND
    role[last] = CAPACITANCE + section - CAP
    return last


@Kernel
def assign_roles(text: Buffer, starts: Buffer, kind: Buffer, opens: Buffer, role: Buffer) -> None:
    """After a fault, the rest of its net has no roles."""
    at, head, section, fields, is_read = 0, -1, END, 0, True
    while at <= len(starts):
        word, fault = kind[at], 0
        if word >= D_NET:
            if section != END:
                role[head] = role[head] or NO_END
            head, section, is_read, fields = at, D_NET, word == D_NET, 0
            if word != EOF and max(kind[at + 1], kind[at + 2]) >= UNKNOWN:
                role[at], is_read = BAD_HEAD, False
            elif word != EOF:
                role[at + 2] = TOTAL
                at += 2
        elif section == END:
            role[at] = STRAY
        elif word == END or (word >= CONN and is_read):
            section = word
        elif not is_read:
            pass
        elif word == SC:
            while kind[at + 1] == NUMBER:
                at += 1
        elif section >= CAP and section <= INDUC:
            last = read_element(kind, opens, role, at, section)
            fault, at = BAD_ELEMENT if last < 0 else 0, max(at, last)
        elif word >= P and (section != CONN or kind[at + 1] >= UNKNOWN):
            fault = BAD_PIN if section == CONN else BAD_WORD
        elif word >= P:
            # A cell's output and the design's input both drive the net.
            drives = kind[at + 2] == NAME and text[starts[at + 2]] == (OUTPUT if word == I else INPUT)
            role[at + 1] = SUBNODE if word == N else DRIVER if drives else PIN
            at, fields = at + 1, 1
        elif word >= C:
            fields = 4 if word == S else 2 if word == C else 1
            if word == L and kind[at + 1] < UNKNOWN:
                role[at + 1] = LOAD
        elif fields > 0 and word != UNKNOWN:
            fields -= 1
        elif opens[at]:
            fault = BAD_WORD
        if fault:
            role[at], is_read = fault, False
        at += 1


@Kernel
def scan_corners(text: Buffer, starts: Buffer, stops: Buffer, out: Buffer) -> None:
    """Three values for each number or min:typ:max triplet, or else a NaN among them."""
    for k in range(len(starts)):
        begin, count = starts[k], 0
        for at in range(starts[k], stops[k] + 1):
            if at == stops[k] or text[at] == COLON:
                is_number = at > begin and text[at - 1] <= NINE and count < 3
                out[3 * k + min(count, 2)] = scan_number(text, begin, at, False) if is_number else math.nan
                begin, count = at + 1, count + 1
        if count < 3:
            out[3 * k + 1] = out[3 * k + 2] = out[3 * k] if count == 1 else math.nan


def classify(words: Pieces) -> np.ndarray:
    """The kind of each word, and then `EOF` some times."""
    text, starts = words.pool, words.starts
    worst = np.maximum.reduceat(CLASS[text], starts)
    kind = np.where(worst == 0, INTEGER, np.where((worst == 1) & (text[starts] <= NINE), NUMBER, NAME))
    second = text[starts + 1]
    found = np.flatnonzero((text[starts] == STAR) & (second >= ord("A")) & (second <= ord("Z")))
    places = np.minimum(starts[found, None] + np.arange(8), words.stops[found, None])
    codes = (text[places] * (text[places] > SPACE)).view("S8").ravel()
    spellings, which = np.unique(codes, return_inverse=True)
    kind[found] = np.array([KEYWORDS.get(word.decode("latin-1"), UNKNOWN) for word in spellings], int)[which]
    return np.r_[kind, [EOF] * LOOKAHEAD].astype(np.uint8)


class Words:
    """Text without comments that starts at a net and ends with white space. `work` is the size of all such text."""

    def __init__(self, source: bytes | memoryview, work: int = 0) -> None:
        text = read_only(np.frombuffer(source, np.uint8), np.uint8)
        edges = np.flatnonzero(np.diff(text > SPACE, prepend=False))
        starts, stops = edges[::2].copy(), edges[1::2].copy()
        self.words, work = Pieces(text, starts, stops), max(work, len(text)) // 2
        self.kind = classify(self.words)
        self.breaks = np.flatnonzero(text == NEWLINE)
        self.opens = np.zeros(len(self.kind), np.bool_)
        self.opens[np.searchsorted(starts, self.breaks)] = self.opens[0] = True
        self.role = role = np.zeros(len(self.kind), np.uint8)
        assign_roles(work, text, starts, self.kind, self.opens, role)
        self.valued = valued = np.flatnonzero((role > 0) & (role <= INDUCTANCE))
        """The words that are values."""
        self.values = np.empty((len(valued), 3))
        """Their corners, in the file's units."""
        scan_corners(work, text, starts[valued], stops[valued], self.values.ravel())
        role[valued[(self.kind[valued] == NAME) | ~np.isfinite(self.values).all(axis=1)]] = BAD_VALUE

    def line(self, word: int | np.ndarray) -> np.ndarray:
        """The number of line ends before words."""
        return np.searchsorted(self.breaks, self.words.starts[word])

    def fault(self, least: int = BAD_VALUE) -> tuple[int, str] | None:
        """The first word whose role is a fault, and what is wrong."""
        found = np.flatnonzero(self.role >= least)
        if not len(found):
            return None
        at = int(found[0])
        word, end = self.words.text(at), self.breaks[min(int(self.line(at)), len(self.breaks) - 1)]
        rest = " ".join(self.words.pool[self.words.starts[at] : end].tobytes().decode().split())[:80]
        nodes = "one or two nodes" if CAP in self.kind[:at][self.kind[:at] >= CONN][-1:] else "two nodes"
        return at, {
            STRAY: f"cannot read {rest!r} after *END: expected *D_NET or *R_NET",
            BAD_VALUE: f"{word[:60]!r} is neither a number nor a min:typ:max triplet"
            + ": write a decimal point" * ("," in word),
            BAD_HEAD: f"expected {word}, a name and the total capacitance",
            BAD_PIN: f"{word} needs a name and a direction",
            BAD_ELEMENT: f"cannot read {rest!r}: expected a number, {nodes} and a value",
            BAD_WORD: f"cannot read {rest!r}: expected *CONN and its pins, *CAP or *RES",
            NO_END: "it has no *END: is the file cut short?",
        }[self.role[at]]
