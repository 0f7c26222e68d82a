from cross.assembly import Rewrite
from model.isa.rows import Isa


def planted_fault(name: str | None, isa: Isa) -> Rewrite | None:
    return None
