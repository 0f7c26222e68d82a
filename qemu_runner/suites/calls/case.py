"""Case files of calls. Only names from the model's tables, and integers, get from one to a compiler."""

from collections.abc import Iterator, Mapping

from model.calls.builtins import is_builtin, signed_twin
from model.calls.programs import MEMORY_SIZE, OBJECTS, Call, CallSequence, offsets, permitted
from model.calls.rows import CallRow
from model.calls.sites import Passing, PlainAccess, Site, Use, passings, plain_accesses, uses
from qemu_runner.findings.document import Table
from qemu_runner.suites.calls.checker import CallBuild
from qemu_runner.suites.case import read_bytes, read_integer, write_case
from qemu_runner.suites.implementations import IMPLEMENTATION_KEYS, implementation_keys

KEYS = (*IMPLEMENTATION_KEYS, "origin", "mem", "call")
CALL_KEYS = ("function", "signed", "offset", "operands", "arrival", "result", "plain", "stored")
MOST_CALLS = 256


def case_text(program: CallSequence, build: CallBuild, comment: str, origin: str) -> str:
    """It keeps the origin, which only many calls can show, so that its replay still counts as the same fault."""
    keys = implementation_keys(build.implementation)
    if origin:
        keys["origin"] = origin
    keys["mem"] = program.memory.rstrip(b"\0").hex(" ", -8)
    lines = (f"{line}\n" for call in program.calls for line in _call_lines(call))
    return write_case(comment, build.suite, build.implementation.arch, keys) + "".join(lines)


def read_program(case: Table, rows: Mapping[str, CallRow]) -> CallSequence:
    start = memory = read_bytes(case, "mem", MEMORY_SIZE).ljust(MEMORY_SIZE, b"\0")
    if not 0 < (count := len(case.get("call", list, []))) <= MOST_CALLS:
        raise case.error("call", f"a case needs from 1 to {MOST_CALLS} tables that start with [[call]], not {count}.")
    calls = []
    for table in case.tables("call"):
        calls.append(_read_call(table, rows))
        if not (outcomes := permitted(calls[-1], memory)):
            raise table.error("function", "on this memory the call would wait for ever or is undefined. Change `mem`.")
        memory = outcomes[0].memory
    return CallSequence(start, tuple(calls))


def _call_lines(call: Call) -> Iterator[str]:
    """The keys that differ from their defaults. TOML's own writer would give the numbers in decimal."""
    site = call.site
    yield f'\n[[call]]\nfunction = "{site.row.name}"'
    if is_builtin(site.row) and site.row.type.signed:
        yield "signed = true"
    yield f"offset = {call.offset}"
    if call.operands:
        yield f"operands = [{', '.join(map(_number, call.operands))}]"
    if site.passing is not Passing.VARIABLE:
        yield f'arrival = "{site.passing}"'
    if site.use is not uses(site.row)[0]:
        yield f'result = "{site.use}"'
    if site.plain is not PlainAccess.NONE:
        yield f'plain = "{site.plain}"'
    if site.stores_plainly:
        yield f"stored = {_number(call.plain_value)}"


def _number(value: int) -> str:
    """TOML promises no more than 64 signed bits, and has no negative hex."""
    if abs(value) <= 1 << 15:
        return str(value)
    return f"{value:#x}" if 0 < value < 1 << 63 else f'"{value:#x}"'


def _read_row(table: Table, rows: Mapping[str, CallRow]) -> CallRow:
    name = table.get("function", str).strip()
    row = next((row for row in rows.values() if row.name.lower() == name.lower()), None)
    if row is None:
        remedy = "`atomcheck list` shows the names, before the /."
        raise table.error("function", f"no function is called {name[:60]!r}. {remedy}")
    if not table.get("signed", bool, False):
        return row
    if not is_builtin(row):
        raise table.error("signed", "only builtins take `signed`. The name of a kernel function says its type.")
    return signed_twin(row)


def _read_call(table: Table, rows: Mapping[str, CallRow]) -> Call:
    table.allow_only(*CALL_KEYS)
    row = _read_row(table, rows)
    passing = Passing(table.choice("arrival", passings(row), Passing.VARIABLE.value))
    use = Use(table.choice("result", uses(row), uses(row)[0].value))
    plain = PlainAccess(table.choice("plain", plain_accesses(row), PlainAccess.NONE.value))
    offset, given = table.get("offset", int, OBJECTS.start), table.get("operands", list, [])
    if offset not in offsets(row):
        raise table.error("offset", f"`offset` must be one of: {', '.join(map(str, offsets(row)))}.")
    if len(given) != row.arity:
        raise table.error("operands", f"{row.function} needs a list of {row.arity} in `operands`.")
    scalar = row.operand_type if passing is Passing.WIDER else Site(row, passing).passed_type
    operands = tuple(scalar.convert(read_integer(table, "operands", value, scalar.size)) for value in given)
    stored = row.type.convert(read_integer(table, "stored", table.data.get("stored", 0), row.type.size))
    call = Call(
        Site(row, passing, use, plain, operands if passing is Passing.CONSTANT else ()), offset, operands, stored
    )
    if call.target not in OBJECTS:
        raise table.error("operands", f"the number of a bit must be from 0 to {8 * len(OBJECTS) - 1}.")
    return call
