"""Cuts one statement into words, across its continuation lines and without its comments."""

import numpy as np

from passivemor.compiled import Buffer

NEWLINE, SPACE, STAR, HASH, DOLLAR, SEMICOLON, SLASH, BACKSLASH, PLUS, DOT, UNDERSCORE = b"\n *#$;/\\+._"
EQUALS, COMMA, OPEN, CLOSE, OPEN_BRACE, CLOSE_BRACE, QUOTE, DOUBLE_QUOTE = b"=,(){}'\""
D, E, G, X, ZERO, NINE, MINUS = b"degx09-"
LOWER = 32

ORDINARY = np.ones(256, np.bool_)
ORDINARY[: SPACE + 1] = ORDINARY[list(b"$;=,(){\\")] = False
IN_NAME = np.array([code > 127 or chr(code).isalnum() or chr(code) in "._" for code in range(256)])
TWO_NODES = np.zeros(256, np.bool_)
TWO_NODES[list(b"rclvib")] = True


def starts_comment(text: Buffer, at: int, letter: int, count: int, naming: bool) -> bool:
    """Whether a comment starts where word number `count` would. A $ may also start a node's name."""
    if text[at] == DOLLAR:
        if count == 0 or not naming or text[at + 1] <= SPACE:
            return True
        if letter != DOT and count < (2 if letter == X else 5 if letter in (E, G) else 3):
            return False
        return not (ZERO <= text[at + 1] <= NINE or text[at + 2] == UNDERSCORE)
    return text[at] == SEMICOLON or (text[at] == SLASH and text[at + 1] == SLASH)


def ends_line(text: Buffer, at: int) -> bool:
    """Whether only backslashes and blanks are left on the line."""
    if text[at + 1] == BACKSLASH:
        at += 1
    at += 1
    while text[at] <= SPACE and text[at] != NEWLINE:
        at += 1
    return text[at] == NEWLINE


def piece_end(words: Buffer, at: int, stop: int) -> int:
    """The end of the number, the name or the single sign that starts at `at` in an expression."""
    is_number, end = words[at] <= NINE, at + 1
    while end < stop and IN_NAME[words[at]]:
        in_exponent = is_number and words[end] in (PLUS, MINUS) and words[end - 1] | LOWER in (D, E)
        if not (IN_NAME[words[end]] or in_exponent):
            break
        end += 1
    return end


def word_buffers(characters: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for `split_statement` to split a statement of that length."""
    return np.empty(characters + 2, np.uint8), np.empty(characters + 2, np.int64), np.empty(characters + 2, np.int64)


def split_statement(text: Buffer, at: int, words: Buffer, starts: Buffer, ends: Buffer) -> tuple[int, int, int, int]:
    """Copy the next statement's words to `words`: word k is words[starts[k]:starts[k + 1]].

    `text` ends in a line feed, and `at` is the start of a line. Returns the start of the next
    statement, the number of words, the lines before this statement, and the lines passed in all.
    Word k ends at text[ends[k]], and the statement's last line at the entry after that of the last word.

    Braces and quotes make one word of all that they hold. Among node names, commas and loose
    brackets are blanks; after them they are words, like "=". Only blanks split a directive.
    """
    count, used, lines, before, letter, stop = 0, 0, 0, 0, 0, at
    closer, depth, joined, naming = 0, 0, False, True
    starts[0] = 0
    while at < len(text):
        line_start = at
        while text[at] <= SPACE and text[at] != NEWLINE:
            at += 1
        first = text[at]
        skip = first in (NEWLINE, STAR, HASH) or starts_comment(text, at, letter, 0, False)
        if not skip:
            if letter == 0:
                letter, before = first | LOWER, lines
            elif first == PLUS:
                at += 1
            elif not joined:
                at = line_start
                break
            joined = False
        brackets = 0
        while not skip:
            character, fresh = text[at], used == starts[count]
            if fresh and (character in (DOLLAR, SLASH)) and starts_comment(text, at, letter, count, naming):
                break
            if closer == 0 and ORDINARY[character] and not (fresh and character in (QUOTE, DOUBLE_QUOTE)):
                while ORDINARY[text[at]]:
                    words[used] = text[at]
                    used, at = used + 1, at + 1
                ends[count] = at
                continue
            if character == NEWLINE or (character == SEMICOLON and closer != DOUBLE_QUOTE):
                break
            if character == BACKSLASH and (fresh or closer != 0 or text[at + 1] == BACKSLASH) and ends_line(text, at):
                joined = True
                break
            keep, closes, alone = True, False, False
            if closer != 0:
                if character == DOLLAR and text[at - 1] <= SPACE and closer != DOUBLE_QUOTE:
                    break
                depth += 1 if character == OPEN_BRACE and closer == CLOSE_BRACE else -1 if character == closer else 0
                closer = closer if depth else 0
            elif character in (OPEN_BRACE, QUOTE, DOUBLE_QUOTE):
                closer, depth = CLOSE_BRACE if character == OPEN_BRACE else character, 1
            elif character <= SPACE:
                keep, closes = False, True
            elif character == DOLLAR and not naming:
                break
            elif letter == DOT or character in (DOLLAR, BACKSLASH):
                pass
            elif character == EQUALS or not naming:
                closes, alone, naming = True, True, False
            elif character == OPEN and not fresh:
                brackets += 1
            elif character == CLOSE and brackets > 0:
                brackets -= 1
            else:
                keep, closes = False, True
            if closes and not fresh:
                count, brackets = count + 1, 0
                starts[count] = used
                naming = naming and not (count == 3 and TWO_NODES[letter])
            if keep:
                words[used] = character if character > SPACE else SPACE
                used, ends[count] = used + 1, at + 1
            if alone:
                count += 1
                starts[count] = used
            at += 1
        if closer != 0:
            words[used] = SPACE
            used += 1
        elif used > starts[count]:
            count += 1
            starts[count] = used
            naming = naming and not (count == 3 and TWO_NODES[letter])
        while text[at] != NEWLINE:
            at += 1
        at, lines = at + 1, lines + 1
        stop = stop if skip else at
    if used > starts[count]:
        count += 1
        starts[count] = used
    ends[count] = stop
    return at, count, before, lines
