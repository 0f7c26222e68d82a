"""Writes litmus tests from steps, in the few instructions that every herd7 knows."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from itertools import zip_longest
from typing import NamedTuple

from model.isa.hart import RELAXED, BeyondModel, Order
from model.memory.litmus.test import AND, Dialect


class Form(StrEnum):
    LOAD = "load"
    STORE = "store"
    LOAD_RESERVED = "load-reserved"
    STORE_CONDITIONAL = "store-conditional"
    SWAP = "swap"
    UPDATE = "update"
    HIT = "compare-and-swap that hits"
    MISS = "compare-and-swap that misses"
    FENCE = "fence"
    BRANCH = "branch"

    @property
    def reads(self) -> bool:
        return self not in (Form.STORE, Form.STORE_CONDITIONAL, Form.FENCE, Form.BRANCH)

    @property
    def writes(self) -> bool:
        return self in (Form.STORE, Form.STORE_CONDITIONAL, Form.SWAP, Form.UPDATE, Form.HIT)


class Target(StrEnum):
    """The value is what follows the object's name in the location's name."""

    OBJECT = ""
    LOCK = "_lock"
    ELSEWHERE = "_other"


class Step(NamedTuple):
    """One instruction, with nothing left but what a memory model looks at."""

    form: Form
    order: Order = RELAXED
    fence: str = ""
    target: Target = Target.OBJECT
    no_return: bool = False
    sources: tuple[int, ...] = ()
    """How many steps back those lie on which its address, or the branch, depends."""


Trace = tuple[Step, ...]
NEVER_STORED = 7
"""What a compare-and-swap expects in order to miss. To hit it expects 0."""


class Spelling(NamedTuple):
    registers: range
    word: str
    pointer: str
    full_fence: str
    add_nothing: tuple[str, ...]
    """Makes the pointer {to} from {at}, by way of the value {source}."""
    forms: Mapping[Form, str]
    """{a} and {l} say acquire and release, where there is only a letter to add."""


# herd7 has no AMOCAS. One that hits orders as a swap does, and one that misses may write the old value back.
SPELLINGS = {
    "RISCV": Spelling(
        range(5, 32),
        "x{}",
        "x{}",
        "fence rw,rw",
        ("xor {to},{source},{source}", "add {to},{at},{to}"),
        {
            Form.LOAD: "lw{aq}{rl} {result},0({at})",
            Form.STORE: "sw{aq}{rl} {value},0({at})",
            Form.LOAD_RESERVED: "lr.w{aq}{rl} {result},0({at})",
            Form.STORE_CONDITIONAL: "sc.w{aq}{rl} {result},{value},0({at})",
            Form.SWAP: "amoswap.w{aq}{rl} {result},{value},({at})",
            Form.UPDATE: "amoadd.w{aq}{rl} {result},{value},({at})",
            Form.HIT: "amoswap.w{aq}{rl} {result},{value},({at})",
            Form.MISS: "amoor.w{aq} {result},x0,({at})",
            Form.BRANCH: "bne {source},x0,{label}",
        },
    ),
    "AArch64": Spelling(
        range(29),
        "W{}",
        "X{}",
        "dmb ish",
        ("EOR {result},{source},{source}", "ADD {to},{at},{result},SXTW"),
        {
            Form.LOAD: "LD{a}{pc}R {result},[{at}]",
            Form.STORE: "ST{l}R {value},[{at}]",
            Form.LOAD_RESERVED: "LD{a}XR {result},[{at}]",
            Form.STORE_CONDITIONAL: "ST{l}XR {result},{value},[{at}]",
            Form.SWAP: "SWP{a}{l} {value},{returned},[{at}]",
            Form.UPDATE: "LDADD{a}{l} {value},{returned},[{at}]",
            Form.HIT: "CAS{a}{l} {returned},{value},[{at}]",
            Form.MISS: "CAS{a}{l} {result},{value},[{at}]",
            Form.BRANCH: "CBNZ {source},{label}",
        },
    ),
    "AArch32": Spelling(
        range(13),
        "R{}",
        "R{}",
        "dmb ish",
        (),
        {
            Form.LOAD: "LD{a_or_r} {result},[{at}]",
            Form.STORE: "ST{l_or_r} {value},[{at}]",
            Form.LOAD_RESERVED: "LD{a_or_r}EX {result},[{at}]",
            Form.STORE_CONDITIONAL: "ST{l_or_r}EX {result},{value},[{at}]",
        },
    ),
}


class Column:
    """One thread of a test that is being written."""

    def __init__(self, dialect: Dialect, number: int) -> None:
        self.dialect, self.number, self.spelling = dialect, number, SPELLINGS[dialect.header]
        self.lines: list[str] = []
        self.start: list[str] = []
        self.results: list[int] = []
        """The register that each step leaves its value or status in."""
        self._free = iter(self.spelling.registers)
        self._constants: dict[int | str, int] = {}

    def add(self, step: Step, location: str = "", value: int = 1) -> str:
        """Appends a step that reads the location or writes the value. Returns the name of its result."""
        spelling, (acquire, release, rcpc) = self.spelling, step.order
        sources = [spelling.word.format(self.results[-back]) for back in step.sources]
        result = -1
        if step.form is Form.FENCE:
            self.lines.append(step.fence if self.dialect.header == "RISCV" else step.fence.upper())
        elif step.form is Form.BRANCH:
            for source in sources:
                label = f"L{self.number}{len(self.lines)}"
                self.lines += [spelling.forms[step.form].format(source=source, label=label), label + ":"]
        else:
            at = spelling.pointer.format(self._constant(location))
            for source in sources:
                spare = self._register()
                names = {"result": spelling.word.format(spare), "to": spelling.pointer.format(spare)}
                self.lines += [line.format(at=at, source=source, **names) for line in spelling.add_nothing]
                at = names["to"]
            template = spelling.forms[step.form]
            stored = self._constant(value) if "{value}" in template else -1
            if step.form is not Form.STORE:
                result = self._register(NEVER_STORED * (step.form is Form.MISS))
            letters = {"aq": ".aq" * acquire, "rl": ".rl" * release, "pc": "P" * rcpc}
            letters |= {"a": "A" * acquire, "l": "L" * release, "a_or_r": "RA"[acquire], "l_or_r": "RL"[release]}
            word = spelling.word.format(result)
            returned = "WZR" if step.no_return else word
            self.lines.append(
                template.format(at=at, value=spelling.word.format(stored), result=word, returned=returned, **letters)
            )
        self.results.append(result)
        return self._name(result)

    def _name(self, register: int) -> str:
        return f"{self.number}:{self.dialect.register_prefix}{register}"

    def _constant(self, value: int | str) -> int:
        if value not in self._constants:
            self._constants[value] = self._register(value)
        return self._constants[value]

    def _register(self, value: int | str = 0) -> int:
        register = next(self._free, None)
        if register is None:
            raise BeyondModel("it makes more accesses than a litmus test has registers for")
        if value:
            self.start.append(f"{self._name(register)}={value};")
        return register


def litmus_text(name: str, columns: Sequence[Column], memory: Mapping[str, int], claims: Iterable[str]) -> str:
    cells = [[f"P{column.number}", *column.lines] for column in columns]
    widths = [max(map(len, each)) for each in cells]
    rows = (map(str.ljust, row, widths) for row in zip_longest(*cells, fillvalue=""))
    start = [" ".join(f"{location}={value};" for location, value in memory.items())]
    lines = [
        f"{columns[0].dialect.header} {name}",
        "{",
        *filter(None, start + [" ".join(column.start) for column in columns]),
        "}",
        *(f" {' | '.join(row)} ;" for row in rows),
        f"exists ({f' {AND} '.join(dict.fromkeys(claims))})",
    ]
    return "\n".join(lines) + "\n"
