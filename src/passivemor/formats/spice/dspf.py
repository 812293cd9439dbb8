"""The records of a DSPF file, which SPICE takes for comments: nets, pins, instance pins and subnodes."""

import re
from dataclasses import dataclass, replace

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.pieces import Pieces
from passivemor.formats.spice.located import Located
from passivemor.formats.spice.symbols import Symbols
from passivemor.formats.spice.words import BACKSLASH, CLOSE, LOWER, NEWLINE, OPEN, PLUS, SPACE, STAR

BAR, NET, PIN, INSTANCE_PIN, SUBNODE = b"|npis"


@Kernel
def find_entries(text: Buffer, places: Buffer, stops: Buffer, out: Buffer) -> int:
    """Find each record's end and its entries: (name ...) one or more times, or a name without brackets."""
    records, starts, ends, name_starts, name_stops, field_starts, field_stops = out
    count = 0
    for record in range(len(places)):
        at, depth, named = places[record] + 3, 0, True
        while text[at] > SPACE and text[at] != OPEN:
            at += 1
        while True:
            character = text[at]
            if character == NEWLINE:
                if not (at + 2 < len(text) and text[at + 1] == STAR and text[at + 2] == PLUS):
                    break
                at += 2
            elif character > SPACE and character != OPEN and depth == 0 and count and records[count - 1] == record:
                while text[at + 1] != NEWLINE:  # A remark follows the entries.
                    at += 1
            elif character > SPACE and depth == 0 and count < len(records):
                records[count], starts[count], name_starts[count], name_stops[count] = record, at, at, at
                count, depth, named = count + 1, 1 if character == OPEN else 1 << 20, False
                at -= character != OPEN
            elif character > SPACE and not named:
                name_starts[count - 1], inner = at, 0
                while text[at] > SPACE and (text[at] != CLOSE or inner > 0):
                    inner += 1 if text[at] == OPEN else -1 if text[at] == CLOSE else 0
                    at += 2 if text[at] == BACKSLASH and text[at + 1] > SPACE else 1
                name_stops[count - 1], ends[count - 1], named, at = at, at, True, at - 1
            elif character > SPACE and depth > 0:
                if field_starts[count - 1] == 0:
                    field_starts[count - 1] = field_stops[count - 1] = at
                if field_stops[count - 1] == at:
                    field_stops[count - 1] += 2 if character == BACKSLASH else 1
                at += character == BACKSLASH and text[at + 1] > SPACE
                depth += 1 if character == OPEN else -1 if character == CLOSE else 0
                ends[count - 1] = at + 1
            at += 1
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

    def removal(self, removed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ranges of text that go with some entries: whole records, where no entry is left."""
        is_emptied = np.zeros(len(self.record_starts), bool)
        is_emptied[self.record[removed]] = True
        is_emptied[self.record[~removed]] = False
        alone = removed & ~is_emptied[self.record]
        starts = np.r_[self.record_starts[is_emptied], self.starts[alone]]
        return starts, np.r_[self.record_stops[is_emptied], self.stops[alone]]


def instance_rows(located: Located, records: Records) -> np.ndarray:
    """For each row, whether it is a device of the design and no parasitic, though it may be a plain R or C.

    Those are the lines that a `*|I` record names, maybe with a letter in front, and the instance section.
    """
    instances, names = Symbols(), located.netlist.statements.names
    instances.numbers(records.second_fields[records.kind == INSTANCE_PIN], add=True)
    found = (instances.numbers(names) >= 0) | (instances.numbers(replace(names, starts=names.starts + 1)) >= 0)
    nets = np.r_[records.starts[records.kind == NET], len(located.text)]
    for title in (b"Instance Section", b"INSTANCE SECTION"):
        for at in (match.start() for match in re.finditer(title, located.bytes)):
            is_after = (at < located.starts) & (located.starts < nets[np.searchsorted(nets, at)])
            found |= is_after & (located.owners == located.owners_at(np.array([at])))
    return found


def read_records(located: Located) -> Records:
    """The records of all files. A netlist that is no DSPF has none."""
    text, places = located.text, located.line_openings
    for offset, allowed in enumerate((b"*", b"|", b"NPISnpis")):
        places = places[np.isin(text[places + offset], list(allowed))]
    after, is_net = text[places + 3], text[places + 2] | LOWER == NET
    ends_net = (after | LOWER == ord("e")) & (text.take(places + 5, mode="clip") <= SPACE)
    places = places[np.where(is_net, ends_net, (after <= SPACE) | (after == OPEN))]
    room = len(places) + (located.bytes.count(b"(") if len(places) else 0) + located.bytes.count(b"\n*+")
    stops, out = np.empty(len(places), np.int64), tuple(np.zeros(room, np.int64) for _ in range(7))
    count = find_entries(40 * len(places), text, places, stops, out)
    record, starts, ends, *bounds = (column[:count] for column in out)
    kinds, line_starts = text[places + 2] | LOWER, located.line_starts
    whole = line_starts[np.searchsorted(line_starts, places, side="right") - 1]
    return Records(
        kinds[record], Pieces(text, *bounds[:2]), Pieces(text, *bounds[2:]), starts, ends, record, whole, stops
    )
