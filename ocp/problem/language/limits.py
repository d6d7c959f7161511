"""How large a problem may be. docs/problem-file.md states the same figures, and ocp.tables.text
limits the size of a file.
"""

EXPRESSION_LENGTH = 100_000  # characters
NESTING = 100  # brackets and operators within one another
CHAIN = 200  # parameters or outputs, each defined by the next
TERMS = 500_000  # names, numbers and operators in all, with groups written out
NAMES = 50_000  # with groups written out
STATES = 2_000
