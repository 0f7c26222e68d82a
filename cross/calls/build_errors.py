"""Which of many functions in one file a failed build belongs to."""

import re
from collections.abc import Collection
from contextlib import suppress

from elftools.elf.relocation import RelocationSection

from cross.calls.implementation import DIAGNOSTICS, SEPARATE_BODIES, Implementation
from cross.calls.messages import ERROR, first_error
from cross.elf import Elf
from cross.errors import BuildFailed

UNDEFINED = re.compile(r"undefined (?:reference to `|symbol: )(\w+)")
LINE_MARKER = re.compile(r'^\s*(?:#|//|@) (\d+) "(.*)".*')
UNPARSED_ASSEMBLY = {"gcc": (), "clang": ("-fno-integrated-as",)}


def failing_functions(
    implementation: Implementation, code: str, message: str, names: Collection[str]
) -> dict[str, str]:
    """The functions that a failure clearly belongs to, each with its first error."""
    if undefined := set(UNDEFINED.findall(message)):
        callers = _callers(Elf(implementation.compile(implementation.prelude + code).read_bytes()), undefined)
        return {name: f"undefined symbol {callers[name]}" for name in names if name in callers}
    if "Assembler messages" in message or "<inline asm>" in message:
        with suppress(BuildFailed):
            return _misassembled(implementation, code, set(names))
    return _named(message, set(names))


def _named(message: str, names: set[str]) -> dict[str, str]:
    """A diagnostic names its function itself, or the lines before it do."""
    blamed, context = dict[str, str](), set[str]()
    for line in message.splitlines():
        context |= names.intersection(re.findall(r"\w+", line))
        if ERROR.search(line):
            blamed = dict.fromkeys(context, first_error(line)) | blamed
        if ERROR.search(line) or "note: " in line:
            context = set()
    return blamed


def _misassembled(implementation: Implementation, code: str, names: set[str]) -> dict[str, str]:
    """An assembler names the header of an asm statement. Given the assembly alone, it names a line of that."""
    toolchain, family = implementation.toolchain, implementation.toolchain.family
    flags = [*implementation.flags, *DIAGNOSTICS[family]]
    to_assembly = [*SEPARATE_BODIES[family], *UNPARSED_ASSEMBLY[family], "-S", "-o", "-", "-x", "c", "-"]
    lines = toolchain.run([*flags, *to_assembly], text=implementation.prelude + code).split("\n")
    try:
        toolchain.link({"calls.s": "\n".join(LINE_MARKER.sub("", line) for line in lines)}, [*flags, "-c"])
        return {}
    except BuildFailed as failure:
        errors = re.findall(r"^calls\.s:(\d+)(?::\d+)?: ([Ee]rror: .*)", str(failure), re.MULTILINE)

    first_errors = {int(number): error for number, error in reversed(errors)}
    blamed: dict[str, str] = {}
    function, place = "", ""
    for number, line in enumerate(lines, 1):
        if line.partition(":")[0] in names:
            function = line.partition(":")[0]
        elif line.lstrip().startswith(".size"):
            function = ""
        elif marker := LINE_MARKER.match(line):
            place = f"{marker[2]}:{marker[1]}: " if "/" in marker[2] else ""
        elif function and number in first_errors:
            quotation = f", in `{' '.join(line.split())}`" if family == "clang" else ""
            blamed.setdefault(function, place + first_errors[number] + quotation)
    return blamed


def _callers(unit: Elf, wanted: set[str]) -> dict[str, str]:
    """The functions of an object file that refer to any of the symbols, and to which."""
    symbols = unit.symbol_table
    functions = [symbol for symbol in symbols if symbol["st_info"]["type"] == "STT_FUNC"]
    return {
        function.name: name
        for section in unit.file.iter_sections()
        if isinstance(section, RelocationSection)
        for relocation in section.iter_relocations()
        if (name := symbols[relocation["r_info_sym"]].name) in wanted
        for function in functions
        if function["st_shndx"] == section["sh_info"]
        and 0 <= relocation["r_offset"] - (function["st_value"] & ~1) < function["st_size"]
    }
