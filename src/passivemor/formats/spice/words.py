"""Cuts one statement into words, across its continuation lines and without its comments.

These functions run inside kernels, so they work on bytes and arrays only. A text always ends in a line feed.
"""

import numpy as np

from passivemor.compiled import Buffer

NEWLINE, SPACE, STAR, HASH, DOLLAR, SEMICOLON, SLASH, BACKSLASH, PLUS, DOT, UNDERSCORE = b"\n *#$;/\\+._"
EQUALS, COMMA, OPEN, CLOSE, OPEN_BRACE, CLOSE_BRACE, QUOTE, DOUBLE_QUOTE = b"=,(){}'\""
D, E, G, X, ZERO, NINE, MINUS, CAPITAL_A, CAPITAL_Z = b"degx09-AZ"
LOWERCASE_BIT = 32
"""The bit that turns a capital letter into a small one."""


def byte_set(characters: bytes) -> np.ndarray:
    """A table that says for each byte whether it is among some characters."""
    table = np.zeros(256, np.bool_)
    table[list(characters)] = True
    return table


ORDINARY = ~byte_set(bytes(range(SPACE + 1)) + b"$;=,(){\\")
"""The bytes that mean nothing special inside a word."""
IN_NAME = np.array([code > 127 or chr(code).isalnum() or chr(code) in "._" for code in range(256)])
"""The bytes of a name or a number in an expression."""
TWO_NODES = byte_set(b"rclvib")
"""The letters of the elements that have just two nodes."""
ENDS_IN_MODEL = byte_set(b"xmqjzd")
"""The letters of the elements whose nodes are followed by the name of a model or a subcircuit."""
AFTER_G_IN_PROSE = byte_set(b"aehilnoruy")
"""The small letters that follow a g at the start of an English word."""
NODE_DIRECTIVES = np.frombuffer(b"subgloconmor", np.uint8)
"""The first three letters of .subckt, .global, .connect and .mor, which list nodes."""


def word_buffers(characters: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for `split_statement` to split a statement of that length."""
    size = characters + 2
    return np.empty(size, np.uint8), np.empty(size, np.int64), np.empty(size, np.int64)


def skip_blanks(text: Buffer, at: int) -> int:
    """The first place from `at` on that holds no blank, within the line."""
    while text[at] <= SPACE and text[at] != NEWLINE:
        at += 1
    return at


def next_line(text: Buffer, at: int) -> int:
    while text[at] != NEWLINE:
        at += 1
    return at + 1


def is_capital(character: int) -> bool:
    return CAPITAL_A <= character <= CAPITAL_Z


def is_comment_line(text: Buffer, first: int) -> bool:
    """Whether a line is empty or a comment, by its first character that is no blank."""
    if text[first] == SLASH:
        return text[first + 1] == SLASH
    return text[first] in (NEWLINE, STAR, HASH, DOLLAR, SEMICOLON)


def lists_nodes(words: Buffer, length: int) -> bool:
    """Whether the directive whose keyword is words[:length] is one of `NODE_DIRECTIVES`."""
    if length < 4:
        return False
    for first in range(0, len(NODE_DIRECTIVES), 3):
        matched = 0
        while matched < 3 and words[1 + matched] | LOWERCASE_BIT == NODE_DIRECTIVES[first + matched]:
            matched += 1
        # Xyce's .global_param lists no nodes.
        if matched == 3 and length < len(".global_param"):
            return True
    return False


def is_xyce_global(text: Buffer, at: int, is_last_allowed: bool) -> bool:
    """Whether a word is written like $GVDD or $gvdd, and not like the remarks $Generated and $GATE=1."""
    if text[at + 1] | LOWERCASE_BIT != G or not IN_NAME[text[at + 2]] or AFTER_G_IN_PROSE[text[at + 2]]:
        return False
    end = at + 1
    while ORDINARY[text[end]]:
        end += 1
    if text[end] == EQUALS:
        return False
    following = skip_blanks(text, end)
    if is_last_allowed or text[following] != NEWLINE:
        return True
    return following + 1 < len(text) and text[following + 1] == PLUS


def dollar_starts_name(text: Buffer, at: int, letter: int, count: int, words: Buffer, starts: Buffer) -> bool:
    """Whether the $ at the start of word number `count` begins a node's name, where a node may stand."""
    if count == 0 or text[at + 1] <= SPACE:
        return False
    # PSpice and LTspice write $1, $N_0001 and $G_VDD.
    if ZERO <= text[at + 1] <= NINE or text[at + 2] == UNDERSCORE:
        return True
    if letter == DOT:
        return lists_nodes(words, starts[1]) and is_xyce_global(text, at, True)
    least_nodes = 2
    if letter == X:
        least_nodes = 1
    elif letter in (E, G):
        least_nodes = 4
    return count <= least_nodes or (ENDS_IN_MODEL[letter] and is_xyce_global(text, at, False))


def is_star_remark(text: Buffer, at: int, letter: int, count: int, naming: bool) -> bool:
    """Whether a word that starts with * is a remark, such as Magic's **FLOATING, and not a power."""
    if letter == DOT or count < 3 or text[at - 1] > SPACE or text[at + 1] != STAR:
        return False
    if is_capital(text[at + 2]) and is_capital(text[at + 3]):
        return True
    operand = text[skip_blanks(text, at + 2)]
    follows_value = TWO_NODES[letter] and count == 4
    return (naming or follows_value) and not (ZERO <= operand <= NINE or operand in (OPEN, OPEN_BRACE))


def is_line_joint(text: Buffer, at: int) -> bool:
    """Whether the backslash at `at`, or two there, are the last thing on the line."""
    if text[at + 1] == BACKSLASH:
        at += 1
    return text[skip_blanks(text, at + 1)] == NEWLINE


def piece_end(words: Buffer, at: int, stop: int) -> int:
    """The end of the number, the name or the single sign that starts at `at` in an expression."""
    end = at + 1
    if not IN_NAME[words[at]]:
        return end
    is_number = words[at] <= NINE
    while end < stop:
        is_exponent_sign = is_number and words[end] in (PLUS, MINUS) and words[end - 1] | LOWERCASE_BIT in (D, E)
        if not (IN_NAME[words[end]] or is_exponent_sign):
            break
        end += 1
    return end


def split_statement(text: Buffer, at: int, words: Buffer, starts: Buffer, ends: Buffer) -> tuple[int, int, int, int]:
    """Copy the next statement's words to `words`: word k is words[starts[k]:starts[k + 1]].

    `at` is the start of a line. Word k ends at text[ends[k]], and the entry after that of the last word is the end
    of the statement's last line. Returns the start of the next statement, the number of words, the number of lines
    before this statement, and the number of lines passed in all.

    Braces and quotes make one word of all that they hold. Among node names, commas and loose brackets are blanks;
    after them they are words, like "=". Only blanks split a directive.
    """
    count = 0  # The words that are complete.
    used = 0  # The bytes of `words` that are filled.
    letter = 0  # The statement's first character in lower case.
    naming = True  # Whether the next word may be a node.
    closer = 0  # The brace or quote that is awaited, if any.
    depth = 0  # How many of it are awaited.
    is_joined = False  # Whether the line before ended in a backslash.
    lines = 0
    lines_before = 0
    stop = at
    starts[0] = 0
    while at < len(text):
        first = skip_blanks(text, at)
        if is_comment_line(text, first):
            at = next_line(text, first)
            lines += 1
            continue
        if letter == 0:
            letter = text[first] | LOWERCASE_BIT
            lines_before = lines
        elif text[first] == PLUS:
            first += 1
        elif not is_joined:
            break
        at = first
        is_joined = False
        brackets = 0  # Those that are open within a name such as bus(3).

        while True:
            character = text[at]
            is_word_start = used == starts[count]

            # Comments after the start of a line.
            if is_word_start:
                if character == DOLLAR and not (naming and dollar_starts_name(text, at, letter, count, words, starts)):
                    break
                if character == SLASH and text[at + 1] == SLASH:
                    break
                if character == STAR and is_star_remark(text, at, letter, count, naming):
                    break

            # Nearly all bytes take this way.
            opens_quote = is_word_start and character in (QUOTE, DOUBLE_QUOTE)
            if closer == 0 and ORDINARY[character] and not opens_quote:
                while ORDINARY[text[at]]:
                    words[used] = text[at]
                    used += 1
                    at += 1
                ends[count] = at
                continue

            # The ends of a line.
            if character == NEWLINE or (character == SEMICOLON and closer != DOUBLE_QUOTE):
                break
            if character == BACKSLASH:
                ends_name = not is_word_start and closer == 0 and text[at + 1] != BACKSLASH
                if not ends_name and is_line_joint(text, at):
                    is_joined = True
                    break

            is_separator = False  # It ends a word, and is dropped.
            is_own_word = False
            if closer != 0:
                if character == DOLLAR and text[at - 1] <= SPACE and closer != DOUBLE_QUOTE:
                    break
                if character == closer:
                    depth -= 1
                elif character == OPEN_BRACE and closer == CLOSE_BRACE:
                    depth += 1
                if depth == 0:
                    closer = 0
            elif character in (OPEN_BRACE, QUOTE, DOUBLE_QUOTE):
                closer = CLOSE_BRACE if character == OPEN_BRACE else character
                depth = 1
            elif character <= SPACE:
                is_separator = True
            elif character == DOLLAR and not naming:
                break
            elif letter == DOT or character in (DOLLAR, BACKSLASH):
                pass
            elif character == EQUALS or not naming:
                is_own_word = True
                naming = False
            elif character == OPEN and not is_word_start:
                brackets += 1
            elif character == CLOSE and brackets > 0:
                brackets -= 1
            else:
                is_separator = True

            if (is_separator or is_own_word) and not is_word_start:
                count += 1
                starts[count] = used
                brackets = 0
                if count == 3 and TWO_NODES[letter]:
                    naming = False
            if not is_separator:
                words[used] = character if character > SPACE else SPACE
                used += 1
                ends[count] = at + 1
            if is_own_word:
                count += 1
                starts[count] = used
            at += 1

        # The end of a line is a blank.
        if closer != 0:
            words[used] = SPACE
            used += 1
        elif used > starts[count]:
            count += 1
            starts[count] = used
            if count == 3 and TWO_NODES[letter]:
                naming = False
        at = next_line(text, at)
        lines += 1
        stop = at

    if used > starts[count]:  # A brace or a quote was never closed.
        count += 1
        starts[count] = used
    ends[count] = stop
    return at, count, lines_before, lines
