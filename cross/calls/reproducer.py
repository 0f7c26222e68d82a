"""A few lines of stand-alone C that make one call, and exit with 1 if it goes wrong."""

import textwrap

from cross.abi import ABIS
from cross.calls.source import OUTPUTS, input_literals, literal, site_statements
from cross.standalone import StandAlone
from model.calls.integers import U64, U128
from model.calls.programs import MEMORY_SIZE, Call, CallOutcome, CallSequence
from model.calls.sites import PlainAccess

SECOND_NAME = 'extern unsigned char alias[];\n__asm__(".globl alias; .set alias, memory");'


def reproducer(
    alone: StandAlone, program: CallSequence, right: CallOutcome, observed: CallOutcome | None, title: str
) -> str:
    """The program makes one call, perhaps more than once. Nothing is observed of one that does not return."""
    call, abi = program.calls[0], ABIS[alone.toolchain.arch]
    inputs, variables = input_literals(call), dict[str, str]()

    def place(name: str, c_type: str) -> str:
        variable, value = (f"in_{name}", f" = {inputs[name]}") if name in inputs else (f"out_{name}", "")
        variables[name] = f"volatile {c_type} {variable}{value};"
        return variable

    body = textwrap.indent("\n".join(site_statements(call.site, place)), "\t")
    start = ", ".join(f"[{index}] = {byte:#04x}" for index, byte in enumerate(program.memory) if byte)
    leave = f"{abi.move(abi.arguments[0], '%0')}; {abi.system_call('exit')}"
    lines = [
        f"/* {title}. Exits with 1 if so. */" if observed else f"/* {title}. */",
        alone.prelude,
        f"unsigned char memory[{MEMORY_SIZE}] __attribute__((aligned(16))) = {{ {start or 0} }};",
        SECOND_NAME if call.site.plain is PlainAccess.ALIASED else "",
        f"volatile unsigned long where = {call.offset};",
        *variables.values(),
        f"\n__attribute__((__noinline__, flatten)) void call(unsigned long offset)\n{{\n{body}\n}}\n",
        "void _start(void)\n{",
        f"\t{alone.start_up}" if alone.start_up else "",
        *("\tcall(where);" for _ in program.calls),
        f"\tlong wrong = {_test(call, right, observed) if observed else 0};",
        f'\t__asm__ volatile("{leave}" : : "r"(wrong));\n}}\n',
    ]
    return "\n".join(filter(None, lines))


def _test(call: Call, right: CallOutcome, observed: CallOutcome) -> str:
    """C that is true if the first thing that was seen to be wrong is so."""
    for index, (byte, seen) in enumerate(zip(right.memory, observed.memory, strict=True)):
        if byte != seen:
            return f"((volatile u8 *)memory)[{index}] != {byte:#04x}"
    name = next(name for name in OUTPUTS if getattr(right, name) != getattr(observed, name))
    return f"out_{name} != {literal(U128 if call.site.row.type.size == 16 else U64, getattr(right, name))}"
