"""There is one table for each instruction set now: use `model.isa.ISAS`."""  # ALIAS

from model.isa.rows import Isa


def for_cases(isa: Isa) -> Isa:  # ALIAS: use the isa itself
    return isa
