"""The one loop over a netlist's statements.

It splits an element into its name, its symbols (nodes, and the elements that it refers to), its
plain numbers, and a *pattern*: the rest, with a mark in the place of each number. So

    I7 a 0 1m pulse(1m 5m 0 1n)      has the pattern      i@@ # pulse ( # # # # )
    R2 a b '1.5*scale' m=2           has the pattern      r@@ '#*scale' m = #

A file of millions of elements has few patterns. Python gives each its meaning once, for all of
its elements together, so there is no second grammar for the unusual lines.
"""

import math

import numpy as np

from passivemor.compiled import Buffer, Kernel
from passivemor.formats.spice.numbers import INDENTED, number_quirk, scan_number
from passivemor.formats.spice.symbols import append, has_room, intern
from passivemor.formats.spice.words import (
    CAPITAL_A,
    CLOSE,
    DOT,
    EQUALS,
    LOWERCASE_BIT,
    NEWLINE,
    NINE,
    OPEN,
    OPEN_BRACE,
    QUOTE,
    SLASH,
    SPACE,
    ZERO,
    next_line,
    piece_end,
    split_statement,
)

# Why `scan` returns.
NEEDS_TEXT = 0
NEEDS_ROOM = 1
DIRECTIVE = 2

# The entries of its state.
AT = 0  # The place in the text of the next statement.
LINE = 1  # The number of the line that starts there.
STATEMENTS = 2  # How many elements are stored.
SYMBOLS = 3  # Likewise their symbols,
NUMBERS = 4  # their numbers,
NAME_BYTES = 5  # and the bytes of their names.
WORDS = 6  # The number of words of the statement that was split last.
FIRST_LINE = 7  # The line on which that starts.
IS_INDENTED = 8  # Whether that line starts with a blank.
STATE_SIZE = 9

# The marks in a pattern. After its last separator stands a byte for its quirks, if it has any.
SEPARATOR = 0
NUMBER = 1
SYMBOL = ord("@")
NO_QUIRKS = ord("0")
"""The quirks are added to this, which gives no letter, so that case does not matter."""

KEYWORDS = ("params:", "param:", "poly", "poly(", "value", "vcvs", "vccs", "ccvs", "cccs")
"""The first entries of the table of patterns, so that a look-up there tells whether a word is a keyword."""
LAST_PARAMS = KEYWORDS.index("param:")
POLY = KEYWORDS.index("poly")
POLY_BRACKET = KEYWORDS.index("poly(")
LAST_KEYWORD = len(KEYWORDS) - 1
PARAMS_LENGTH = len("params:")
POLY_LENGTH = len("poly")
KEYWORD_WORD = 3
"""A controlled source's keyword follows its name and its two nodes."""

B, I, K, L, V, X = b"biklvx"
MOST_SYMBOLS = np.zeros(256, np.int64)
"""By an element's letter. It is 0 for the devices, of which only the name and the letter are stored."""
MOST_SYMBOLS[list(b"rclvib")] = 2
MOST_SYMBOLS[list(b"fh")] = 3
MOST_SYMBOLS[list(b"eg")] = 4
MOST_SYMBOLS[list(b"kx")] = 1 << 30


def source_keyword(words: Buffer, starts: Buffer, count: int, most: int, patterns: Buffer) -> tuple[int, int]:
    """How many words the keyword of an E, F, G or H line takes, and how many symbols the line then has at most."""
    start = starts[KEYWORD_WORD]
    end = starts[KEYWORD_WORD + 1]
    if end - start > POLY_LENGTH + 1 and words[start + POLY_LENGTH] == OPEN:
        end = start + POLY_LENGTH + 1  # poly(2) is one word.
    keyword = intern(patterns, words, start, end, False)
    if not POLY <= keyword <= LAST_KEYWORD:
        return 0, most

    # A line of just the usual length has no room for a keyword, so that word is a node or a source.
    has_usual_length = count == most + 2 or (count > most + 3 and words[starts[most + 3]] == EQUALS)
    if has_usual_length and keyword != POLY_BRACKET and words[starts[most]] not in (EQUALS, OPEN_BRACE, QUOTE):
        return 0, most

    if keyword in (POLY, POLY_BRACKET) and ZERO < words[end] <= NINE:
        inputs = words[end] - ZERO
        most = 2 + (most - 2) * inputs
    return (2 if keyword == POLY else 1), most


def starts_values(words: Buffer, starts: Buffer, word: int, count: int, letter: int, patterns: Buffer) -> bool:
    """Whether a word that has the place of a symbol is none, so that the values start with it."""
    first = words[starts[word]]
    is_last = word + 1 == count
    if first in (EQUALS, OPEN_BRACE, QUOTE):
        return True
    if not is_last and words[starts[word + 1]] == EQUALS:
        return True
    if letter == K:
        return is_last or first | LOWERCASE_BIT != L
    if letter == X:
        end = min(starts[word + 1], starts[word] + PARAMS_LENGTH)
        return 0 <= intern(patterns, words, starts[word], end, False) <= LAST_PARAMS
    return False


def find_symbols(words: Buffer, starts: Buffer, count: int, letter: int, patterns: Buffer) -> tuple[int, int]:
    """The word at which the symbols stop, and how many words from `KEYWORD_WORD` on are a keyword between them."""
    most = int(MOST_SYMBOLS[letter])
    keyword_words = 0
    is_controlled = 2 < most <= 4
    if is_controlled and count > KEYWORD_WORD + 1:
        keyword_words, most = source_keyword(words, starts, count, most, patterns)
    stop = 1
    while stop < count and stop <= most + keyword_words:
        if starts_values(words, starts, stop, count, letter, patterns):
            break
        stop += 1
    if letter == X:
        stop = max(1, stop - 1)  # The last of these words names the subcircuit.
    if stop < KEYWORD_WORD + keyword_words:
        keyword_words = 0
    return stop, keyword_words


def store_symbols(
    words: Buffer, starts: Buffer, stop: int, keyword_words: int, symbols: Buffer, state: Buffer, symbol_list: Buffer
) -> int:
    """Store the number of each of a statement's symbols, and return how many it has."""
    letter = words[0] | LOWERCASE_BIT
    stored_before = state[SYMBOLS]
    # Other elements refer to inductors and voltage sources, so their names are symbols too.
    first = 0 if letter in (L, V) else 1
    for word in range(first, stop):
        start = starts[word]
        end = starts[word + 1]
        is_cdl_divider = letter == X and words[start] == SLASH and end == start + 1
        is_keyword = KEYWORD_WORD <= word < KEYWORD_WORD + keyword_words
        if not (is_cdl_divider or is_keyword):
            symbol_list[state[SYMBOLS]] = intern(symbols, words, start, end, True)
            state[SYMBOLS] += 1
    return state[SYMBOLS] - stored_before


def store_numbers(
    words: Buffer, start: int, end: int, state: Buffer, number_list: Buffer, pattern: Buffer, used: int
) -> tuple[int, int]:
    """Store the numbers of one word, and add the rest of it to the pattern. Returns that one's length, and quirks."""
    is_expression = words[start] in (OPEN_BRACE, QUOTE)
    quirks = 0
    at = start
    while at < end:
        if is_expression:
            stop = piece_end(words, at, end)
            in_amperes = stop - at > 1 and words[stop - 1] == CAPITAL_A and words[stop - 2] <= NINE
        else:
            stop = end
            in_amperes = words[0] | LOWERCASE_BIT == I
        value = scan_number(words, at, stop, in_amperes)
        if math.isfinite(value):
            number_list[state[NUMBERS]] = value
            state[NUMBERS] += 1
            pattern[used] = NUMBER
            used += 1
            if not in_amperes:
                quirks |= number_quirk(words, at, stop)
        else:
            used = append(pattern, used, words, at, stop, SEPARATOR) - 1
        at = stop
    pattern[used] = SEPARATOR
    return used + 1, quirks


def store_element(count: int, state: Buffer, scratch: Buffer, out: Buffer, tables: Buffer) -> None:
    """Store the statement that was split last as the next row."""
    words, starts, _, pattern = scratch
    pattern_of, line_of, first_symbol, first_number, symbol_list, number_list, names = out
    symbols, patterns = tables
    letter = words[0] | LOWERCASE_BIT
    row = state[STATEMENTS]
    line_of[row] = state[FIRST_LINE]
    first_symbol[row] = state[SYMBOLS]
    first_number[row] = state[NUMBERS]
    state[NAME_BYTES] = append(names, state[NAME_BYTES], words, 0, starts[1], NEWLINE)

    # The head of the pattern: the letter, and a mark for each symbol.
    stop, keyword_words = find_symbols(words, starts, count, letter, patterns)
    symbol_count = store_symbols(words, starts, stop, keyword_words, symbols, state, symbol_list)
    pattern[0] = letter if letter < 128 else ZERO
    for mark in range(symbol_count):
        pattern[1 + mark] = SYMBOL
    pattern[1 + symbol_count] = SEPARATOR
    used = 2 + symbol_count

    # Its words: the keyword, and the values.
    quirks = INDENTED if state[IS_INDENTED] else 0
    for word in range(KEYWORD_WORD, KEYWORD_WORD + keyword_words):
        used = append(pattern, used, words, starts[word], starts[word + 1], SEPARATOR)
    is_behavioural = letter == B or (MOST_SYMBOLS[letter] == 4 and stop - keyword_words == KEYWORD_WORD)
    is_device = MOST_SYMBOLS[letter] == 0
    for word in range(stop, stop if is_device else count):
        start = starts[word]
        end = starts[word + 1]
        # A subcircuit, or a node in v(...), may be named like a number. A sign after a bracket is an operator.
        names_subcircuit = letter == X and word == stop
        starts_with_operator = words[start - 1] == CLOSE and words[start] < DOT
        if is_behavioural or names_subcircuit or starts_with_operator:
            used = append(pattern, used, words, start, end, SEPARATOR)
        else:
            used, word_quirks = store_numbers(words, start, end, state, number_list, pattern, used)
            quirks |= word_quirks

    if quirks:
        pattern[used] = NO_QUIRKS + quirks
        used += 1
    pattern_of[row] = intern(patterns, pattern, 0, used, True)
    state[STATEMENTS] = row + 1


def fits(count: int, state: Buffer, scratch: Buffer, out: Buffer, tables: Buffer) -> bool:
    """Whether every array has room for the statement that was split last."""
    _, starts, _, pattern = scratch
    pattern_of, _, _, _, symbol_list, number_list, names = out
    symbols, patterns = tables
    size = starts[count] + 3 * count + 2  # Its bytes, with marks and separators for each word.
    return (
        state[STATEMENTS] + 1 < len(pattern_of)
        and state[SYMBOLS] + count < len(symbol_list)
        and state[NUMBERS] + size < len(number_list)
        and state[NAME_BYTES] + size < len(names)
        and size < len(pattern)
        and has_room(symbols, count, size)
        and has_room(patterns, 1, size)
    )


def is_indented(text: Buffer, at: int, lines_before: int) -> bool:
    """Whether the line that is `lines_before` lines after the one at `at` starts with a blank."""
    for _ in range(lines_before):
        at = next_line(text, at)
    return text[at] <= SPACE


@Kernel
def scan(
    text: Buffer,
    final: bool,
    skip: bool,
    state: Buffer,
    scratch: Buffer,
    out: Buffer,
    symbols: Buffer,
    patterns: Buffer,
) -> int:
    """Store elements until a directive comes, or the text or the room ends. With `skip`, store none.

    Unless the text is `final`, its last statement is left for the next call, as more text may continue it.
    """
    words, starts, ends, _ = scratch
    tables = (symbols, patterns)
    while True:
        after, count, lines_before, lines = split_statement(text, state[AT], words, starts, ends)
        if after == len(text) and count > 0 and not final:
            return NEEDS_TEXT
        state[WORDS] = count
        state[FIRST_LINE] = state[LINE] + lines_before
        state[IS_INDENTED] = 1 if count > 0 and is_indented(text, state[AT], lines_before) else 0
        is_directive = count > 0 and words[0] == DOT
        if count > 0 and not is_directive and not skip:
            if not fits(count, state, scratch, out, tables):
                return NEEDS_ROOM
            store_element(count, state, scratch, out, tables)
        state[AT] = after
        state[LINE] += lines
        if is_directive:
            return DIRECTIVE
        if after == len(text):
            return NEEDS_TEXT
