"""Runs of plain lines are translated in bulk, with the result of the general grammar."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from passivemor.formats.spectre import translation
from passivemor.formats.spectre.language import Language
from passivemor.formats.spectre.names import SpectreNames
from passivemor.formats.spectre.plain_lines import translate_plain_lines

USUAL_NODES = ["0", "a", "b", r"\1\:a", r"n\#2", "vdd!", "p/q"]
ODD_NODES = ["A", "n#2", "I1.a", r"x\.y", r"a\$", r"b\\", r"a\ b", r"a\)", "a//b"]
NODES = st.sampled_from(USUAL_NODES * 4 + ODD_NODES)
LINES = st.builds(
    "{} ({} {}) {}={}{}".format,
    st.sampled_from(["r1", "  R2", "c1", "C_2", "p1"]),
    NODES,
    NODES,
    st.sampled_from(["resistor r", "capacitor c"]),
    st.sampled_from(["5", "1.5K", ".5M", "2.e-3", "100a", "1e-3p", "2meg", "k"]),
    st.sampled_from(["", "", "", " ", " c=0", " c=0.1f", " // remark", "\n// remark\n+ m=2", " \\\nm=2"]),
)


def translated(text):
    path = Path("deck.scs")
    translator = translation.SpectreTranslation(path, keep_text=True)
    translator.deck_language = Language.SPECTRE
    spice = b"".join(translator.translated(path, text, Language.SPECTRE, has_title=False))
    return spice, b"".join(translator.restored([spice]))


@given(st.lists(LINES, min_size=1, max_size=8))
def test_bulk_gives_what_the_grammar_gives(lines):
    text = "\n".join([*lines, ""])
    in_bulk = translated(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(translation, "translate_plain_lines", lambda *_: [])
        assert in_bulk == translated(text)


def test_a_run_ends_before_the_first_line_that_is_not_plain():
    lines = [r"r1 (a \1\:a) resistor r=1.5K c=0", "c1 ( A 0 ) capacitor c=2f", "r2 (a b) resistor r=1", "+ m=2"]
    assert translate_plain_lines(lines, 0, 10, SpectreNames()) == ["r1 a 1:a 1.5e3", "c1 A~1 0 2e-15"]
