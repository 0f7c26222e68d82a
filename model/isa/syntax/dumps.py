"""The lines of disassemblers, debuggers and simulators' logs. All text here is in lower case, with single spaces."""

import re
from contextlib import suppress
from typing import NamedTuple

from model.isa.arm.operands import is_thumb
from model.isa.encoding import decode, length_of, words_of
from model.isa.rows import Isa
from model.isa.templates import SyntaxProblem

HEX = "[0-9a-f]"
ADDRESS = rf"(?:0x)?(?P<address>{HEX}{{1,16}})"
LONG_ADDRESS = rf"(?!{HEX}+ ?:)(?:0x|(?=[a-f]*\d{HEX}*\b)(?={HEX}{{5}}))(?P<address>{HEX}{{1,16}})"
"""One that cannot be a label or a mnemonic."""
NO_BRANCH = "(?!b |bcc )"
"""`b 661f` is no address with an encoding."""
SYMBOL = r"(?: ?<.*?>+| ?\([\w.+]+\))?"
GROUPS = rf"{HEX}{{2}}(?: {HEX}{{2}}){{3}}|(?:0x)?{HEX}{{4}} (?:0x)?{HEX}{{4}}|{HEX}{{2}} {HEX}{{2}}"
BITS = rf"(?!fadd)(?P<bits>(?:0x)?{HEX}{{8}}|{GROUPS}|(?:0x)?{HEX}{{4}})(?! {HEX}{{2}} )"
TEXT = r"(?: (?P<text>.*))?"
MARK = r"(?:(?:=>|-+>|[►→>*]|\[\S+\]) ?)?(?:\.?[a-z]+:)?"
"""What may stand before an address: the mark of the current instruction, NEMU's place in its source, or a section."""
GEM5 = r"\d+: \S+ (?:a\d+ )?t\d+ :"
DYNAMORIO = r"\+\d+ \w+ @0x\w+"

# The first that fits counts. Where a tool has a syntax of its own for instructions, only the encoding is read.
# fmt: off
FORMATS = (
    rf"(?:core \d+: )?\d 0x{ADDRESS} \({BITS}\).*",                                 # Spike's commit log
    rf"(?:core \d+:|\[\d+\] \[\w+\]:) 0x{ADDRESS} \({BITS}\){TEXT}",                # Spike's other log, Sail
    rf".*\bpc[ =]\[?{ADDRESS}\]? .*?\binst[ =]\[?(?P<bits>{HEX}{{8}})\b.*",         # XiangShan, Rocket
    rf"\d+ \d+ (?={HEX}{{8}} ){ADDRESS} {BITS} .*",                                 # Ibex
    rf"{GEM5}(?: 0x{ADDRESS})?(?: @\S+)? : (?P<text>[^:]*?)(?: :.*)?",              # gem5
    rf".*'0x{ADDRESS}{SYMBOL}: {BITS} (?P<text>.*)'",                               # Imperas
    rf".*\bunhandled .*\binstruction:? {BITS}",                                     # Valgrind, FEX
    rf"(?:{DYNAMORIO}|0x{ADDRESS}) {BITS} [\w.]+ [^,]*[%$][^,]*",                   # DynamoRIO
    rf"<csinsn 0x{ADDRESS} \[{BITS}\]: (?P<text>.*)>",                              # Capstone in Python
    rf"(?P<bits>{GROUPS})(?! {HEX}{{2}}\b),?{TEXT}",                                # Bytes, perhaps with their text
    rf"{BITS}(?: \|.*)?",                                                           # A word
    rf"{MARK}{NO_BRANCH}{ADDRESS}{SYMBOL}(?: ?:)? {BITS}{TEXT}",                    # Disassemblers and debuggers
    rf"{MARK}{LONG_ADDRESS}{SYMBOL}(?: ?[:,])?{TEXT}",                              # The same without encodings
)
# What tools print between instructions.
NOISE = (
    r"\.\.\.+|…|```\w*|-{4,}|={4,}.*|\$ .*",                                        # People
    r"[^=]*= ?\w*[(\[{]+|[)\]}]+;?",                                                # The ends of an array
    r"\S+ file format \S+|disassembly of section .*|\w+: r_\w+ .*|[\w.$]+\(\):",    # objdump
    r"dump of assembler code.*|end of assembler dump\.|(\(gdb\)|pwndbg>|gef➤).*",   # gdb
    r"\(lldb\).*|[\w.$-]+`.*:",                                                     # lldb
    r"priv: \d.*|trace \d+: .*",                                                    # QEMU
    r"core \d+: (>>>>|exception|tval|executed).*",                                  # Spike
    r"\w+ <- 0x\w+|mem\[.*\] (<-|->) .*",                                           # Sail
    rf"{GEM5} [^:]*\. ?\d+ : .*",                                                   # gem5's micro-operations
    r"==\d+==(?! disinstr).*|.*disinstr\(\w+\): [01' ]+|arm64 front end:.*",        # Valgrind
    r"(interp: start|end)_pc = 0x\w+|(tag|end) 0x\w+",                              # DynamoRIO
    r"\*{4,}|\* .* \*|undefined\d* [\w*][^;]*|[^;]*<return>",                       # Ghidra's headings
    r"\w+:\w+\([\w*]+\),?|[\w *]+ fun_\w+\([^;]*\)",
)
# Several instructions in a line, as bytes in the order of memory.
MACHINE_CODE = (
    rf"""(?:[\w #*\[\]]+[ =])? ?\(?b?["']?((?:\\x{HEX}{{2}})+)["']?\)?[;, \\]*""",  # A string
    rf"(?:[^=]*= ?\w*)?[(\[{{]*((?: ?(?:\(byte\) ?)?0x{HEX}{{2}},?){{2,}})[ )\]}};]*",  # An array
    rf"((?:{HEX}{{2}}(?: |$)){{2,}}|(?:{HEX}{{2}}){{6,}})",                         # A hex dump
    rf"objd-t: ((?:{HEX}{{2}})+)",                                                  # QEMU without a disassembler
)
# fmt: on
OOPS = rf"(?:\[[ \d.]+\] )?code:((?: \(?(?:{HEX}{{4}}){{1,2}}\)?)+)"


class DumpLine(NamedTuple):
    address: int | None
    words: tuple[int, ...]
    """What its encoding may be, with the likeliest first. Tools differ in the order of the bytes."""
    text: str


def is_noise(line: str) -> bool:
    return re.fullmatch("|".join(NOISE), line) is not None


def has_no_comment(line: str) -> bool:
    """Whether it is from a tool that prints `@`, which would start a comment for Arm's assembler."""
    return re.match(f"{GEM5}|{DYNAMORIO}", line) is not None


def machine_code(line: str) -> bytes | None:
    if oops := re.fullmatch(OOPS, line):
        return b"".join(bytes.fromhex(word)[::-1] for word in re.findall(r"\w+", oops[1]))
    found = _first_match(MACHINE_CODE, line)
    return bytes.fromhex(re.sub(r"\(byte\)|[\\0]x|,", "", found[1])) if found else None


def read_dump_line(isa: Isa, line: str) -> DumpLine | None:
    """None if the line is no tool's."""
    if not (found := _first_match(FORMATS, line)):
        return None
    address, bits, text = (found.groupdict().get(name) or "" for name in ("address", "bits", "text"))
    text = re.sub(r"^([\w.$]+) ; \w+ xref.*", r"\1:", text)  # IDA's labels have no colon.
    text = re.sub(r" ?(;|\(addr ).*", "", text)
    words = _words(isa, bits.replace("0x", "").split()) if bits else ()
    if words and not text and not decode(isa, words[0]):
        # Nothing tells the order of the bytes. Only an atomic instruction is too unlikely to be there by chance.
        words = tuple(word for word in words if _is_under_test(isa, word)) or words
    return DumpLine(int(address, 16) if address else None, words, text)


def _first_match(patterns: tuple[str, ...], line: str) -> re.Match[str] | None:
    return next((found for pattern in patterns if (found := re.fullmatch(pattern, line))), None)


def _is_under_test(isa: Isa, word: int) -> bool:
    found = decode(isa, word)
    return found is not None and found.variant.feature is not None


def _words(isa: Isa, groups: list[str]) -> tuple[int, ...]:
    digits = "".join(groups)
    if isa.arch == "arm" and not is_thumb(isa) and (len(groups[0]) == 4 or len(digits) == 4):
        raise SyntaxProblem("this is Thumb code. Set thumb = true.")
    data, words = bytes.fromhex(digits), []
    if len(groups[0]) > 2:
        word = int(digits, 16)
        # Some logs of RISC-V print the next halfword along with a compressed instruction.
        words.append(word & 0xFFFF if isa.arch.startswith("riscv") and length_of(isa, word) == 2 else word)
    for order in (data, data[::-1]):
        with suppress(ValueError):
            (word,) = words_of(isa, order)
            words.append(word)
    return tuple(words)
