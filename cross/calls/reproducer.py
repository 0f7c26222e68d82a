"""A few lines of stand-alone C that make one call, and exit with 1 if it goes wrong."""

import textwrap

from cross.calls.protocol import INPUTS, OUTPUTS
from cross.calls.source import literal, site_statements
from cross.calls.standalone import StandAlone
from model.calls.integers import U64, U128
from model.calls.programs import MEMORY_SIZE, Call, CallOutcome, CallSequence, PlainAccess

RISCV_EXIT = '"mv a0, %0; li a7, 93; ecall"'
EXITS = {
    "riscv64": RISCV_EXIT,
    "riscv32": RISCV_EXIT,
    "aarch64": '"mov x0, %0; mov x8, #93; svc #0"',
    "arm": '"mov r0, %0; mov r7, #1; svc #0"',
}


def reproducer(
    alone: StandAlone,
    program: CallSequence,
    right: CallOutcome | None,
    observed: CallOutcome | None,
    title: str,
) -> str:
    """The program makes one call, perhaps more than once."""
    memory, call = program.memory, program.calls[0]
    site = call.site
    inputs = dict(zip(INPUTS, (literal(site.carrier, value) for value in call.operands), strict=False))
    inputs["stored"] = literal(site.row.type, call.plain_value)
    variables: dict[str, str] = {}

    def place(name: str, c_type: str) -> str:
        variable = f"{'in' if name in INPUTS else 'out'}_{name}"
        variables[name] = f"volatile {c_type} {variable}{f' = {inputs[name]}' if name in INPUTS else ''};"
        return variable

    body = textwrap.indent("\n".join(site_statements(site, place)), "\t")
    start = ", ".join(f"[{index}] = {byte:#04x}" for index, byte in enumerate(memory) if byte)
    lines = [
        f"/* {title}.{' Exits with 1 if so.' * bool(observed)} */",
        alone.prelude,
        f"unsigned char memory[{MEMORY_SIZE}] __attribute__((aligned(16))) = {{ {start or 0} }};",
        *['extern unsigned char alias[];\n__asm__(".globl alias; .set alias, memory");']
        * (site.plain is PlainAccess.ALIASED),
        f"volatile unsigned long where = {call.offset};",
        *variables.values(),
        f"\n__attribute__((__noinline__, flatten)) void call(unsigned long offset)\n{{\n{body}\n}}\n",
        "void _start(void)\n{",
        *([f"\t{alone.start_up}"] if alone.start_up else []),
        *("\tcall(where);" for _ in program.calls),
        f"\tlong wrong = {_test(call, right, observed)};",
        f'\t__asm__ volatile({EXITS[alone.toolchain.arch]} : : "r"(wrong));\n}}\n',
    ]
    return "\n".join(lines)


def _test(call: Call, right: CallOutcome | None, observed: CallOutcome | None) -> str:
    """True of the first thing that was seen to be wrong."""
    if right and observed:
        for index, (byte, seen) in enumerate(zip(right.memory, observed.memory, strict=True)):
            if byte != seen:
                return f"((volatile u8 *)memory)[{index}] != {byte:#04x}"
        for name, value, seen in zip(OUTPUTS, right.values, observed.values, strict=True):
            if value != seen:
                return f"out_{name} != {literal(U128 if call.site.row.type.size == 16 else U64, value)}"
    return "0"
