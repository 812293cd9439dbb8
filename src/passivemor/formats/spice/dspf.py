"""The records of a DSPF file, which SPICE takes for comments: nets, pins, instance pins and subnodes."""

import re
from dataclasses import dataclass, replace

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.pieces import Pieces
from passivemor.formats.spice.located import Located
from passivemor.formats.spice.symbols import Symbols
from passivemor.formats.spice.words import BACKSLASH, CLOSE, LOWERCASE_BIT, NEWLINE, OPEN, PLUS, SPACE, STAR

NET, PIN, INSTANCE_PIN, SUBNODE = b"npis"
"""The kinds of records, by their first letter."""
STEPS_PER_RECORD = 40
"""About the length of a record."""


def next_word(text: Buffer, at: int) -> int:
    """The next character that is no blank, across the *+ that continues a record; or the record's last line feed."""
    while text[at] <= SPACE:
        if text[at] != NEWLINE:
            at += 1
        elif at + 2 < len(text) and text[at + 1] == STAR and text[at + 2] == PLUS:
            at += 3
        else:
            break
    return at


def word_end(text: Buffer, at: int) -> int:
    """The blank after a word, or the bracket that closes its entry. A word may hold brackets and escapes."""
    depth = 0
    while text[at] > SPACE and (text[at] != CLOSE or depth > 0):
        if text[at] == OPEN:
            depth += 1
        elif text[at] == CLOSE:
            depth -= 1
        elif text[at] == BACKSLASH and text[at + 1] > SPACE:
            at += 1
        at += 1
    return at


@Kernel
def find_entries(text: Buffer, places: Buffer, stops: Buffer, out: Buffer) -> int:
    """Find each record's end and its entries: (name ...) one or more times, or a name without brackets."""
    records, starts, ends, name_starts, name_stops, field_starts, field_stops = out
    count = 0
    for record in range(len(places)):
        at = places[record]
        while text[at] > SPACE and text[at] != OPEN:
            at += 1
        at = next_word(text, at)
        first_entry = count
        while text[at] != NEWLINE:
            is_bracketed = text[at] == OPEN
            if not is_bracketed and count > first_entry:  # A remark follows the entries.
                while text[at] != NEWLINE:
                    at += 1
                at = next_word(text, at)
                continue
            records[count] = record
            starts[count] = at
            if is_bracketed:
                at = next_word(text, at + 1)
            name_starts[count] = at
            name_stops[count] = word_end(text, at)
            at = next_word(text, name_stops[count])
            field_starts[count] = at
            field_stops[count] = word_end(text, at)
            while text[at] != NEWLINE and text[at] != CLOSE:
                at = next_word(text, word_end(text, at))
            if text[at] == CLOSE:
                at += 1
            ends[count] = at
            count += 1
            at = next_word(text, at)
        stops[record] = at + 1
    return count


@dataclass(frozen=True)
class Records:
    """One row for each entry of a `*|NET`, `*|P`, `*|I` or `*|S` record. Each entry opens with a node's name."""

    kind: np.ndarray
    names: Pieces
    second_fields: Pieces
    """In a `*|I` record, the name of the instance."""
    starts: np.ndarray
    stops: np.ndarray
    record: np.ndarray
    """Its index into `record_starts` and `record_stops`, which hold whole lines."""
    record_starts: np.ndarray
    record_stops: np.ndarray

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def headings(self) -> np.ndarray:
        """For each entry, the `*|NET` entry under which it stands, or −1."""
        return np.maximum.accumulate(np.where(self.kind == NET, np.arange(len(self)), -1))

    def pins_of(self, elements: Pieces) -> np.ndarray:
        """For each entry, whether it is a pin of one of some elements, whose names may have a letter in front."""
        names = Symbols()
        names.numbers(elements, add=True)
        names.numbers(without_letter(elements), add=True)
        return (self.kind == INSTANCE_PIN) & (names.numbers(self.second_fields) >= 0)

    def removal(self, removed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ranges of text that go with some entries: whole records, where no entry is left."""
        is_emptied = np.zeros(len(self.record_starts), bool)
        is_emptied[self.record[removed]] = True
        is_emptied[self.record[~removed]] = False
        alone = removed & ~is_emptied[self.record]
        starts = np.r_[self.record_starts[is_emptied], self.starts[alone]]
        stops = np.r_[self.record_stops[is_emptied], self.stops[alone]]
        return starts, stops


def without_letter(names: Pieces) -> Pieces:
    return replace(names, starts=names.starts + 1)


def instance_rows(located: Located, records: Records) -> np.ndarray:
    """For each row, whether it is a device of the design and no parasitic, though it may be a plain R or C.

    Those are the lines that a `*|I` record names, maybe with a letter in front, and the instance section.
    """
    names = located.netlist.statements.names
    if not len(records):
        return np.zeros(len(names), bool)
    instances = Symbols()
    instances.numbers(records.second_fields[records.kind == INSTANCE_PIN], add=True)
    found = (instances.numbers(names) >= 0) | (instances.numbers(without_letter(names)) >= 0)
    net_starts = np.r_[records.starts[records.kind == NET], len(located.text)]
    for title in (b"Instance Section", b"INSTANCE SECTION"):
        for match in re.finditer(title, located.bytes):
            start = match.start()
            stop = net_starts[np.searchsorted(net_starts, start)]
            in_section = (start < located.starts) & (located.starts < stop)
            found |= in_section & (located.owners == located.owners_at(np.array([start])))
    return found


def record_places(located: Located) -> np.ndarray:
    """Where `*|NET`, `*|P`, `*|I` or `*|S` opens a line, and not such as `*|PROGRAM`."""
    text = located.text
    places = located.line_openings
    for offset, allowed in enumerate((b"*", b"|", b"NPISnpis")):
        places = places[np.isin(text[places + offset], list(allowed))]
    after_letter = text[places + 3]
    is_one_letter = (after_letter <= SPACE) | (after_letter == OPEN)
    is_net = (after_letter | LOWERCASE_BIT == ord("e")) & (text.take(places + len("*|NET"), mode="clip") <= SPACE)
    return places[np.where(text[places + 2] | LOWERCASE_BIT == NET, is_net, is_one_letter)]


def read_records(located: Located) -> Records:
    """The records of all files. A netlist that is no DSPF has none."""
    text = located.text
    places = record_places(located)
    room = len(places) + located.bytes.count(b"(") if len(places) else 0
    record_stops = np.empty(len(places), np.int64)
    out = tuple(np.zeros(room, np.int64) for _ in range(7))
    count = find_entries(STEPS_PER_RECORD * len(places), text, places, record_stops, out)
    record, starts, stops, name_starts, name_stops, field_starts, field_stops = (column[:count] for column in out)
    lines = np.searchsorted(located.line_starts, places, side="right") - 1
    return Records(
        kind=text[places[record] + 2] | LOWERCASE_BIT,
        names=Pieces(text, name_starts, name_stops),
        second_fields=Pieces(text, field_starts, field_stops),
        starts=starts,
        stops=stops,
        record=record,
        record_starts=located.line_starts[lines],
        record_stops=record_stops,
    )
