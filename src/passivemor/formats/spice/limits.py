"""Limits far above real use. A file beyond one is refused before it can exhaust time or memory."""

NESTING = 100
"""Levels of subcircuit instances, of subcircuit definitions, and of included files."""
INCLUDES = 10_000
"""Files included in all."""
STATEMENT_BYTES = 1 << 26
"""One statement with its continuation lines."""
EXPRESSION_LENGTH = 100_000
"""Characters of one expression."""
EXPRESSION_DEPTH = 100
"""Levels of brackets in an expression, and of calls to the file's own functions."""
EXPRESSION_STEPS = 200_000
"""Operations to evaluate one expression, with the functions that it calls."""
ELEMENTS = 500_000_000
"""Elements, instances and their pins, after flattening."""
ELEMENTS_ON_ALL_RANKS = 2**31 - 1
"""Elements of a netlist that is read in parts. They are numbered in 32 bits."""
