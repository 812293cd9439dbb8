"""However a deck is spelled, cut into chunks or run (by Python or compiled), it is the same circuit."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from netlist_cases import S, deck, dense_response, impedance, random_elements, read, seeds

from passivemor import InputError, compiled
from passivemor.formats import text as text_files
from passivemor.formats.spice import statements
from passivemor.formats.spice.parser import parse
from passivemor.formats.spice.reader import read_spice

GAPS = [" ", "\t", "   ", "\n+ ", "\n+", " ; note\n+ ", " $ note\n* R9 n0 0 1\n\n + ", " \\\n", " // note\n+"]
ENDINGS = ["", " ", " ; x=1", " $ it's {", " $w=0.1 $l=2", "\n* R9 n0 0 1", "\n"]


def respell(elements, random):
    def pick(options):
        return options[random.integers(len(options))]

    lines = []
    for at, (name, first, second, value) in enumerate(elements):
        spellings = [[repr(value)], [f"{value * 1e3!r}m"], [f"{{2 * {value / 2!r}}}"], [f"'p{at}'"]]
        if name[0] in "RCL":
            each = value / 2 if name[0] == "C" else value * 2
            spellings += [
                [name[0], "=", repr(value)],
                [repr(each), "m=2"],
                [repr(value), "tc=1m,0", "ic=0"],
                [f"p{at}"],
            ]
        if name[0] in "VI":
            spellings += [["dc", "1", "ac", "1"], ["pulse(0,", "1", "1n)"], ["PWL", "(0 0 1n 1)", "r=0"]]
        words = [pick([name, name.lower()]), pick([first, first.upper()]), second, *pick(spellings)]
        lines += [pick(["", " "]) + "".join(word + pick(GAPS) for word in words[:-1]) + words[-1] + pick(ENDINGS)]
        lines += [f".param p{at} = {value!r}"]
    return "\n".join(random.permutation(lines))


def outcome(folder, text, **options):
    """The matrices, or the message."""
    try:
        system = read(folder, text, **options)
    except InputError as error:
        return str(error)
    return [matrix.toarray().tolist() for matrix in (system.E, system.A, system.B)], system.notices


def in_every_mode(folder, text, **options):
    plain = outcome(folder, text, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_files, "CHUNK_BYTES", 23)
        assert outcome(folder, text, **options) == plain
        patch.setattr(compiled, "COMPILE_FROM", 0)
        assert outcome(folder, text, **options) == plain


@settings(max_examples=60)
@given(seeds)
def test_every_spelling_is_the_same_circuit(tmp_path_factory, seed):
    folder = tmp_path_factory.getbasetemp()
    elements = [*random_elements(seed), ("Rlead", "a", "n0", 5.0), ("Rleak", "a", "0", 70.0)]
    text = respell(elements, np.random.default_rng(seed))
    assert impedance(folder, text) == pytest.approx(dense_response(elements, [("a", "0")], "z")[0, 0], rel=1e-6)
    in_every_mode(folder, text, ports=["a"])


PIECES = [
    *[
        "R1",
        "C1",
        "L1",
        "L2",
        "K1",
        "V1",
        "I1",
        "E1",
        "F1",
        "G1",
        "H1",
        "B1",
        "X1",
        "M1",
        "a",
        "b",
        "0",
        "1",
        "2k",
        "-1",
        "0.5",
        "p",
        "s",
        "r",
        "m",
        "v",
        "tc",
        "dc",
        "ac",
        "pulse",
        "poly",
        "poly(1)",
        "value",
    ],
    *[
        "params:",
        "v(a)",
        "i(v1)",
        ".param",
        ".subckt",
        ".ends",
        ".model",
        ".func",
        ".global",
        ".lib",
        ".temp",
        ".mor",
        ".connect",
        "µ",
    ],
    *"={}()',\"$;*+\\/",
    *["\n"] * 12,
    *[" "] * 12,
]


@settings(max_examples=250)
@given(st.lists(st.tuples(st.sampled_from(PIECES), st.sampled_from([" ", " ", ""])), max_size=25))
def test_any_text_is_read_or_refused_with_a_message(tmp_path_factory, pieces):
    text = "R0 a 0 1\n" + "".join(piece + gap for piece, gap in pieces)
    in_every_mode(tmp_path_factory.getbasetemp(), text, ports=["a"])


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("deck.sp", content)
    return buffer.getvalue()


SAVED = "* 25 °C\nR1 nœud 0 4\nL1\u00a0nœud 0 0.003µ\n.end"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_line_ends_and_compression(tmp_path, encoding, newline):
    for pack in (bytes, gzip.compress, bz2.compress, lzma.compress, zipped):
        (path := tmp_path / "deck").write_bytes(pack(SAVED.replace("\n", newline).encode(encoding)))
        assert read_spice(path, ports=["nœud"]).transfer(S)[0, 0] == pytest.approx(1 / (1 / 4 + 1 / (S * 3e-9)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(SAVED.encode() * 9)[:-20], "damaged or cut short"),
        (bz2.compress(SAVED.encode())[:-9], "damaged or cut short"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"", "no elements"),
    ],
    ids=["gzip", "bzip2", "binary", "empty"],
)
def test_files_that_are_not_text(tmp_path, content, cause):
    (path := tmp_path / "deck.sp").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_spice(path, ports=["a"])


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_spice(tmp_path / "none.sp")
    with pytest.raises(InputError, match="cannot read"):
        read_spice(tmp_path)


def test_a_large_deck_outgrows_every_table(tmp_path):
    count = 30_000
    chain = [(f"R{k}", f"top/x{k % 7}/net[{k}]", f"TOP/X{(k + 1) % 7}/NET[{k + 1}]", k % 9 + 1) for k in range(count)]
    text = f"{deck(chain)}\nV1 top/x{count % 7}/net[{count}] 0 0"
    system = read(tmp_path, text, ports=["top/x0/net[0]"])
    assert system.order == count
    assert system.transfer(0)[0, 0] == pytest.approx(sum(element[3] for element in chain), rel=1e-7)
    with pytest.raises(InputError, match=r"did you mean TOP/X4/NET\[12345\]"):
        read(tmp_path, text, ports=["top/x4/net[12345"])
    with pytest.raises(InputError, match=f"line {count + 3}: Rlast: 'ten'"):
        read(tmp_path, f"{text}\nRlast a b ten", ports=["a"])


@pytest.mark.parametrize("seed", range(5))
def test_runs_of_plain_lines_are_stored_as_the_scanner_stores_them(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    odd = ["+ m=2", "* note", "R9 a b \\", "V1 a 0 1", ".if (0)", ".endif", "C7 N1 n2 {1p}", "  R8 a b 1", ""]
    values = ["1", "2.50", "3e-15", "4.7k", "1MEG", "2.2pF", "12.", "1a"]
    lines = [
        f"{random.choice(list('RrCcLl'))}{k} {random.choice(list('nN'))}{k % 7} a:{k % 5} {random.choice(values)}"
        for k in range(600)
    ]
    for at, line in zip(np.sort(random.choice(600, len(odd), replace=False)), odd, strict=True):
        lines[at] = line
    (tmp_path / "deck.sp").write_text("\n".join(["* deck", *lines, ""]))

    def stored():
        found = parse(tmp_path / "deck.sp").statements
        return [
            (pattern, [found.place(row) + found.name(row) for row in rows], found.numbers_of(rows, pattern).tolist(),
             [found.symbols[symbol] for symbol in found.symbols_of(rows, pattern).ravel()])
            for pattern, rows in found.by_pattern([(0, len(found))])
        ]  # fmt: skip

    assert statements.PLAIN_RUN.search((tmp_path / "deck.sp").read_bytes())
    at_once = stored()
    monkeypatch.setattr(statements, "is_interpreted", lambda steps: False)
    assert at_once == stored()
