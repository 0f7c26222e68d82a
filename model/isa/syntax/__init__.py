"""Programs as text. docs/pasting.md says what is read.

`parser.py` makes a Program of the statements that `statements.py` finds in source text, and `dumps.py` in the output
of tools. `spellings.py` knows what an assembler takes besides the rows' own syntax.
`printing.py` goes the other way.
"""

from model.isa.syntax.parser import parse_program
from model.isa.syntax.printing import listing, show
from model.isa.syntax.spellings import parse_instruction
from model.isa.templates import SyntaxProblem

__all__ = ["SyntaxProblem", "listing", "parse_instruction", "parse_program", "show"]
