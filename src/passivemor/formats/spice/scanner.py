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
from passivemor.formats.spice.numbers import scan_number
from passivemor.formats.spice.symbols import append, has_room, intern
from passivemor.formats.spice.words import (
    CLOSE,
    DOT,
    EQUALS,
    LOWER,
    NEWLINE,
    OPEN,
    OPEN_BRACE,
    QUOTE,
    SLASH,
    piece_end,
    split_statement,
)

NEEDS_TEXT, NEEDS_ROOM, DIRECTIVE = range(3)
"""Why the loop returned."""
AT, LINE, STATEMENTS, SYMBOLS, NUMBERS, NAME_BYTES, WORDS, FIRST_LINE = range(8)
"""The entries of its state."""

SEPARATOR, NUMBER, SYMBOL = 0, 1, ord("@")
KEYWORDS = ("params:", "param:", "poly", "poly(", "value", "vcvs", "vccs", "ccvs", "cccs")
"""The first entries of the table of patterns."""
LAST_PARAMS, POLY, POLY_BRACKET, LAST_KEYWORD = 1, 2, 3, len(KEYWORDS) - 1
B, I, K, L, V, X, ZERO, NINE, CAPITAL_A = b"biklvx09A"
MOST_SYMBOLS = np.zeros(256, np.int64)
MOST_SYMBOLS[list(b"rclvibfhegkx")] = 2, 2, 2, 2, 2, 2, 3, 3, 4, 4, 1 << 30, 1 << 30


def symbol_words(words: Buffer, starts: Buffer, count: int, letter: int, patterns: Buffer) -> tuple[int, int]:
    """(stop, keywords): the symbols are words 1 to stop − 1, but for `keywords` words from word 3 on."""
    most, keywords = int(MOST_SYMBOLS[letter]), 0
    if 2 < most <= 4 and count > 4:
        end = starts[3] + 5 if starts[4] - starts[3] > 5 and words[starts[3] + 4] == OPEN else starts[4]
        keyword = intern(patterns, words, starts[3], end, False)
        # A line of just the usual length has no room for a keyword, so that word is a node or a source.
        is_plain = count == most + 2 or (count > most + 3 and words[starts[most + 3]] == EQUALS)
        if is_plain and words[starts[most]] not in (EQUALS, OPEN_BRACE, QUOTE) and keyword != POLY_BRACKET:
            keyword = -1
        keywords = 2 if keyword == POLY else 1 if POLY < keyword <= LAST_KEYWORD else 0
        if keyword in (POLY, POLY_BRACKET) and ZERO < words[end] <= NINE:
            most = 2 + (most - 2) * (words[end] - ZERO)
    stop = 1
    while stop < count and stop <= most + keywords:
        first = words[starts[stop]]
        if first in (EQUALS, OPEN_BRACE, QUOTE) or (stop + 1 < count and words[starts[stop + 1]] == EQUALS):
            break
        if letter == K and (first | LOWER != L or stop + 1 == count):
            break
        if letter == X:
            end = starts[stop] + 7 if starts[stop + 1] - starts[stop] > 7 else starts[stop + 1]
            if 0 <= intern(patterns, words, starts[stop], end, False) <= LAST_PARAMS:
                break
        stop += 1
    return (max(1, stop - 1) if letter == X else stop), (keywords if stop >= 3 + keywords else 0)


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
    """Store elements until a directive comes, or the text or the room ends. With `skip`, store none."""
    words, starts, ends, pattern = scratch
    pattern_of, line_of, first_symbol, first_number, symbol_list, number_list, names = out
    while True:
        after, count, before, lines = split_statement(text, state[AT], words, starts, ends)
        if after == len(text) and count > 0 and not final:
            return NEEDS_TEXT
        letter = words[0] | LOWER if count > 0 else 0
        state[WORDS], state[FIRST_LINE] = count, state[LINE] + before
        if count > 0 and letter != DOT and not skip:
            row, size = state[STATEMENTS], starts[count] + 3 * count + 2
            if not (
                row + 1 < len(pattern_of)
                and state[SYMBOLS] + count < len(symbol_list)
                and state[NUMBERS] + size < len(number_list)
                and state[NAME_BYTES] + size < len(names)
                and size < len(pattern)
                and has_room(symbols, count, size)
                and has_room(patterns, 1, size)
            ):
                return NEEDS_ROOM
            line_of[row], first_symbol[row], first_number[row] = state[FIRST_LINE], state[SYMBOLS], state[NUMBERS]
            state[NAME_BYTES] = append(names, state[NAME_BYTES], words, 0, starts[1], NEWLINE)
            stop, keywords = symbol_words(words, starts, count, letter, patterns)
            pattern[0], used = letter if letter < 128 else ZERO, 1
            # Other elements refer to inductors and voltage sources, so their names are symbols too.
            for word in range(0 if letter in (L, V) else 1, stop):
                divider = letter == X and words[starts[word]] == SLASH and starts[word + 1] == starts[word] + 1
                if not (divider or 3 <= word < 3 + keywords):
                    symbol_list[state[SYMBOLS]] = intern(symbols, words, starts[word], starts[word + 1], True)
                    state[SYMBOLS] += 1
                    pattern[used], used = SYMBOL, used + 1
            pattern[used], used = SEPARATOR, used + 1
            is_behavioural = letter == B or (MOST_SYMBOLS[letter] == 4 and stop - keywords == 3)
            for word in range(3 if keywords else stop, count if MOST_SYMBOLS[letter] else 0):
                if 3 + keywords <= word < stop:
                    continue
                start, end = starts[word], starts[word + 1]
                # A subcircuit or a node in v(...) may be named like a number. A sign after a bracket is an operator.
                literal = word < stop or (letter == X and word == stop) or is_behavioural
                literal = literal or (words[start - 1] == CLOSE and words[start] < DOT)
                is_expression, at = words[start] in (OPEN_BRACE, QUOTE), start
                while at < end:
                    piece = piece_end(words, at, end) if is_expression else end
                    capital = piece - at > 1 and words[piece - 1] == CAPITAL_A and words[piece - 2] <= NINE
                    amperes = capital if is_expression else letter == I
                    value = math.nan if literal else scan_number(words, at, piece, amperes)
                    if math.isfinite(value):
                        number_list[state[NUMBERS]] = value
                        state[NUMBERS] += 1
                        pattern[used], used = NUMBER, used + 1
                    else:
                        used = append(pattern, used, words, at, piece, SEPARATOR) - 1
                    at = piece
                pattern[used], used = SEPARATOR, used + 1
            pattern_of[row] = intern(patterns, pattern, 0, used, True)
            state[STATEMENTS] = row + 1
        state[AT], state[LINE] = after, state[LINE] + lines
        if letter == DOT:
            return DIRECTIVE
        if after == len(text):
            return NEEDS_TEXT
