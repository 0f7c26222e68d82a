"""Programs as text. docs/pasting.md says what is read.

Text goes through these files in turn:

- `lines.py` cuts it into statements, with `dumps.py` for the output of tools.
- `statements.py` acts on labels and directives, with `raw.py` and `expressions.py` for their operands.
- `parser.py` makes the Program. `spellings.py` reads each instruction, `labels.py` finds where it branches to, and
  `refusals.py` says what is wrong with one that cannot be read.

`printing.py` goes the other way.
"""

from model.isa.syntax.parser import parse_program
from model.isa.syntax.printing import listing, show
from model.isa.syntax.spellings import parse_instruction
from model.isa.templates import SyntaxProblem

__all__ = ["SyntaxProblem", "listing", "parse_instruction", "parse_program", "show"]
