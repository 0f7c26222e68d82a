"""Writing calls as C."""

from collections.abc import Callable, Iterator
from string import Template

from cross.c_text import unsigned_literal
from model.calls.integers import U64, U128, Integer
from model.calls.programs import Call
from model.calls.rows import CallRow
from model.calls.sites import Passing, PlainAccess, Site, Use

WEAK_TRIES = 100
"""How often a site tries a weak compare-exchange that fails for no reason."""
TYPEDEFS = (
    "typedef signed char s8; typedef short s16; typedef int s32; typedef long long s64;\n"
    "typedef unsigned char u8; typedef unsigned short u16;\n"
    "typedef unsigned int u32; typedef unsigned long long u64;\n"
)

INPUTS = ("a", "b", "stored")
OUTPUTS = ("result", "expected", "before", "after")
LvalueOf = Callable[[str, str], str]
"""The lvalue for one of a site's inputs or outputs, from its name and its C type."""


def c_type(scalar: Integer) -> str:
    if scalar.size == 16:
        return "__int128" if scalar.signed else "unsigned __int128"
    return str(scalar)


def literal(scalar: Integer, value: int) -> str:
    if scalar.size == 16:
        return f"(({c_type(scalar)}){unsigned_literal(U128.convert(value))})"
    return f"(({scalar}){value if abs(value) <= 1 << 15 else f'{U64.convert(value):#x}ULL'})"


def pointee(row: CallRow) -> str:
    return row.pointee.replace("$T", c_type(row.type))


def call_text(row: CallRow, p: str = "p", a: str = "a", b: str = "b", e: str = "e") -> str:
    """One call as an expression. Each argument is a name, or in brackets; `p` points to a `pointee(row)`."""
    return Template(row.call).substitute(T=c_type(row.type), p=p, a=a, b=b, e=e)


def plain_function(row: CallRow, name: str, used: bool = True) -> str:
    """A function that makes the call and nothing else: `name(p, a or e, b)`, less what the row lacks."""
    operand = c_type(row.operand_type)
    first = f"{operand} *e" if row.writes_back else f"{operand} a"
    parameters = ", ".join((f"{pointee(row)} *p", first, f"{operand} b")[: 1 + row.arity])
    if used and row.meaning.returns:
        result = c_type(row.type) if row.returns_value else "int"
        return f"{result} {name}({parameters}) {{ return {call_text(row)}; }}"
    return f"void {name}({parameters}) {{ {call_text(row)}; }}"


def output_type(site: Site) -> str:
    """Wide enough to show a result that was not properly extended."""
    return c_type(U128 if site.row.type.size == 16 else U64)


def site_statements(site: Site, place: LvalueOf) -> Iterator[str]:
    """The body of a site. It sees `offset`, and the arrays `memory` and `alias`, which are the same bytes."""
    row, scalar, passed = site.row, c_type(site.row.type), c_type(site.passed_type)
    operands = {}
    for index, name in enumerate("ab"[: row.arity]):
        if site.passing is Passing.CONSTANT:
            operands[name] = literal(site.passed_type, site.constants[index])
        else:
            yield f"{passed} {name} = {place(name, passed)};"
            operands[name] = f"(({row.operand_type}){name})" if site.passing is Passing.TRUNCATED else name
    first = f"({scalar}){operands.get('a', 0)}"
    yield f"{pointee(row)} *p = (void *)(memory + offset);"

    word = f"(int){operands['a']} / {8 * row.type.size}" if row.bitmap else 0
    plain = f"(({scalar} *){'(alias + offset)' if site.plain is PlainAccess.ALIASED else 'p'})[{word}]"
    if site.stores_plainly:
        yield f"{scalar} stored = {place('stored', scalar)};"
        yield f"{plain} = stored;"
    elif site.plain is not PlainAccess.NONE:
        yield f"{scalar} before = {plain};"
    if row.writes_back:
        yield f"{scalar} expected = {operands['a']};"

    call = call_text(row, e="&expected", **operands)
    if site.use is Use.UNUSED:
        yield f"{call};"
    elif row.weak:
        yield f"int result, tries = {WEAK_TRIES};"
        yield f"do result = {call}; while (!result && expected == {first} && --tries);"
    else:
        yield f"{output_type(site)} result = {call}{f' == {first}' if site.use is Use.COMPARED else ''};"

    if site.plain is PlainAccess.STORE_STORE:
        yield f"{plain} = stored;"
    elif site.plain is not PlainAccess.NONE:
        yield f"{scalar} after = {plain};"
    for name in site.outputs:
        yield f"{place(name, output_type(site))} = {name};"


def input_literals(call: Call) -> dict[str, str]:
    """The values of a call's INPUTS, as C."""
    operands = {name: literal(call.site.passed_type, value) for name, value in zip("ab", call.operands, strict=False)}
    return operands | {"stored": literal(call.site.row.type, call.plain_value)}


def statements_of(call: Call) -> Iterator[str]:
    """The site's C for people to read: with its inputs written in, and without the saving of its outputs."""
    inputs = input_literals(call)
    for line in site_statements(call.site, lambda name, _: inputs.get(name, "")):
        if not line.startswith(" ="):
            yield line.replace("offset", str(call.offset))
