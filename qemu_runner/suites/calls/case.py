"""Case files of calls. Only names from the model's tables, and integers, get from one to a compiler."""

from collections.abc import Mapping
from typing import Any

from model.calls.builtins import ATOMIC, SYNC, signed_twin
from model.calls.integers import Integer
from model.calls.programs import (
    MEMORY_SIZE,
    OBJECTS,
    Call,
    CallSequence,
    Passing,
    PlainAccess,
    Site,
    Use,
    offsets,
    passings,
    permitted,
    plain_accesses,
    uses,
)
from model.calls.rows import CallRow
from qemu_runner.findings.document import Table, write_document
from qemu_runner.suites.calls.checker import Bench
from qemu_runner.suites.implementations import case_heading

KEYS = ("format", "arch", "suite", "linux", "compiler", "level", "alternative", "origin", "mem", "call")
CALL_KEYS = ("function", "signed", "offset", "operands", "arrival", "result", "plain", "stored")
MOST_CALLS = 256


def write_case(program: CallSequence, bench: Bench, comment: str, origin: str) -> str:
    """It keeps the origin, which only many calls can show, so that its replay still counts as the same fault."""
    data = case_heading(bench.suite, bench.implementation)
    if origin:
        data["origin"] = origin
    data["mem"] = program.memory.rstrip(b"\0").hex(" ", -8)
    calls = (_call_text(call, bench.implementation.rows) for call in program.calls)
    return write_document(comment, data) + "".join(calls)


def read_program(case: Table, rows: Mapping[str, CallRow]) -> CallSequence:
    try:
        memory = bytes.fromhex(case.get("mem", str, ""))
    except ValueError:
        raise case.error("mem", '`mem` must be pairs of hex digits, such as "00 7f".') from None
    if len(memory) > MEMORY_SIZE:
        raise case.error("mem", f"`mem` is longer than the {MEMORY_SIZE} bytes that there are. Shorten it.")
    if not 0 < (count := len(case.get("call", list, []))) <= MOST_CALLS:
        raise case.error("call", f"a case needs from 1 to {MOST_CALLS} tables that start with [[call]], not {count}.")
    start = memory = memory.ljust(MEMORY_SIZE, b"\0")
    calls = []
    for table in case.tables("call"):
        calls.append(_read_call(table, rows))
        outcomes = permitted(calls[-1], memory)
        if not outcomes:
            raise table.error(
                "function", "with this memory the call would wait for ever or is undefined. Change `mem`."
            )
        memory = outcomes[0].memory
    return CallSequence(start, tuple(calls))


def _call_text(call: Call, rows: Mapping[str, CallRow]) -> str:
    site = call.site
    fields = {
        "function": f'"{site.row.name}"',
        "signed": "true" * (site.row is not rows[site.row.name]),
        "offset": str(call.offset),
        "operands": f"[{', '.join(map(_number, call.operands))}]" * bool(call.operands),
        "arrival": f'"{site.passing}"' * (site.passing is not Passing.VARIABLE),
        "result": f'"{site.use}"' * (site.use is not uses(site.row)[0]),
        "plain": f'"{site.plain}"' * (site.plain is not PlainAccess.NONE),
        "stored": _number(call.plain_value) * site.stores_plainly,
    }
    return "\n[[call]]\n" + "".join(f"{key} = {value}\n" for key, value in fields.items() if value)


def _number(value: int) -> str:
    """TOML promises no more than 64 signed bits, and has no negative hex."""
    if abs(value) <= 1 << 15:
        return str(value)
    return f"{value:#x}" if 0 < value < 1 << 63 else f'"{value:#x}"'


def _read_call(table: Table, rows: Mapping[str, CallRow]) -> Call:
    table.allow_only(*CALL_KEYS)
    name = table.get("function", str).strip()
    row = next((row for row in rows.values() if row.name.lower() == name.lower()), None)
    if row is None:
        raise table.error(
            "function", f"no function is called {name[:60]!r}. `atomcheck list` shows the names, before the /."
        )
    if table.get("signed", bool, False):
        if row.source not in (SYNC, ATOMIC):
            raise table.error("signed", "only builtins take `signed`. The name of a kernel function says its type.")
        row = signed_twin(row)
    site = Site(
        row,
        Passing(table.choice("arrival", passings(row), Passing.VARIABLE.value)),
        Use(table.choice("result", uses(row), uses(row)[0].value)),
        PlainAccess(table.choice("plain", plain_accesses(row), PlainAccess.NONE.value)),
    )
    offset = table.get("offset", int, OBJECTS.start)
    if offset not in offsets(row):
        raise table.error("offset", f"`offset` must be one of: {', '.join(map(str, offsets(row)))}.")
    given = table.get("operands", list, [])
    if len(given) != row.arity:
        raise table.error("operands", f"{row.function} needs a list of {row.arity} in `operands`.")
    holder = row.operand_type if site.passing is Passing.WIDER else site.carrier
    operands = tuple(_read_integer(table, "operands", value, holder) for value in given)
    if site.passing is Passing.CONSTANT:
        site = Site(row, site.passing, site.use, site.plain, operands)
    call = Call(site, offset, operands, _read_integer(table, "stored", table.data.get("stored", 0), row.type))
    if call.target not in OBJECTS:
        raise table.error("operands", f"the number of a bit must be from 0 to {8 * len(OBJECTS) - 1}.")
    return call


def _read_integer(table: Table, key: str, value: Any, scalar: Integer) -> int:
    """In either spelling of its bits: -1, or 0xff."""
    try:
        number = int(str(value), 0)
    except ValueError:
        raise table.error(key, f"`{key}` takes integers, or strings that hold one.") from None
    if not -(1 << 8 * scalar.size - 1) <= number < 1 << 8 * scalar.size:
        raise table.error(key, f"{str(value)[:60]} does not fit in the type {scalar}. Make it smaller.")
    return scalar.convert(number)
