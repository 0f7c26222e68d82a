"""The lines of disassemblers, debuggers and simulators' logs."""

import re
from contextlib import suppress
from typing import NamedTuple

from model.isa.arm.operands import is_thumb
from model.isa.encoding import length_of, words_of
from model.isa.rows import Isa
from model.isa.templates import SyntaxProblem

HEX = "[0-9a-f]"
ADDRESS = rf"(?:0x)?(?P<address>{HEX}{{1,16}})"
LONG_ADDRESS = rf"(?:0x|(?=[a-f]*\d{HEX}*\b)(?={HEX}{{5}}))(?P<address>{HEX}{{1,16}})"
"""One that cannot be a label or a mnemonic."""
SYMBOL = r"(?: ?<.*?>+|\([\w.+]+\))?"
GROUPS = rf"{HEX}{{2}}(?: {HEX}{{2}}){{3}}|(?:0x)?{HEX}{{4}} (?:0x)?{HEX}{{4}}|{HEX}{{2}} {HEX}{{2}}"
BITS = rf"(?!fadd)(?P<bits>(?:0x)?{HEX}{{8}}|{GROUPS}|(?:0x)?{HEX}{{4}})(?! {HEX}{{2}} )"
TEXT = r"(?: (?P<text>.*))?"
MARK = r"(?:(?:=>|-+>|[►→>*]) ?)?"

FORMATS = (
    # Spike's commit log has the results where its other log, and Sail's, have the text.
    rf"core \d+: \d 0x{ADDRESS} \({BITS}\).*",
    rf"(?:core \d+:|\[\d+\] \[\w+\]:) 0x{ADDRESS} \({BITS}\){TEXT}",
    # XiangShan's and Rocket's commit traces.
    rf".*\bpc[ =]\[?{ADDRESS}\]? .*?\binst[ =]\[?(?P<word>{HEX}{{8}})\b.*",
    # gem5's Exec trace.
    rf"\d+: \S+ .*?0x{ADDRESS}(?: @\S+)? : (?P<text>[^:]*?)(?: : .*)?",
    # Imperas's trace.
    rf".*'0x{ADDRESS}{SYMBOL}: {BITS} (?P<text>.*)'",
    # Valgrind's complaint.
    rf".*unhandled instruction:? {BITS}",
    # Nothing but the encoding, perhaps with its text.
    rf"(?P<bits>{GROUPS})(?! {HEX}{{2}}\b),?{TEXT}",
    rf"{BITS}",
    # objdump, gdb, lldb, QEMU, Capstone, Renode, NEMU, box64, Ghidra and IDA.
    rf"{MARK}(?:\.?[a-z]+:)?{ADDRESS}{SYMBOL}(?: ?:)? {BITS}{TEXT}",
    rf"{MARK}(?:\.?[a-z]+:)?{LONG_ADDRESS}{SYMBOL}(?: ?[:,])?{TEXT}",
)
NOISE = re.compile(
    r"""
    .*\ file\ format\ .* | disassembly\ of\ section\ .* | \.\.\.+ | …| ```\w* | -{4,} | ={4,}.* | \w+:\ r_\w+\ .*
    | dump\ of\ assembler\ code.* | end\ of\ assembler\ dump\. | (\(gdb\)|\(lldb\)|pwndbg>|gef➤|\$\ ).*
    | in:(\ [\w.$]+)? | priv:\ \d.* | trace\ \d+:\ .* | [\w.$]+\(\): | [\w.$-]+`.*:
    | core\ \d+:\ (>>>>|exception|tval|executed).* | \w+\ <-\ 0x\w+ | mem\[.*\]\ (<-|->)\ .*
    | \*{4,} | \*\ .*\ \* | undefined\d*\ .* | .*<return> | \w+:\w+\([\w*]+\),? | .*\ fun_\w+\(.*\)
    | \d+:\ \S+\ .*0x\w+(\ @\S+)?\.\ ?\d+\ :\ .* | (==\d+==\ )?(disinstr\(\w+\):\ [01'\ ]+|arm64\ front\ end:.*)
    """,
    re.VERBOSE,
)


class DumpLine(NamedTuple):
    address: int | None
    words: tuple[int, ...]
    """What its encoding may be, with the likeliest first. Tools differ in the order of the bytes."""
    text: str


def is_noise(line: str) -> bool:
    """Whether a tool prints this between instructions. `line` is in lower case, with single spaces."""
    return NOISE.fullmatch(line) is not None and not re.fullmatch(r"in: (nop|clrex|fence|ret|isb|dmb)", line)


def read_dump_line(isa: Isa, line: str) -> DumpLine | None:
    """None if the line is no tool's."""
    found = next((found for each in FORMATS if (found := re.fullmatch(each, line))), None)
    if not found:
        return None
    parts = found.groupdict()
    address = int(parts["address"], 16) if parts.get("address") else None
    bits = parts.get("bits") or parts.get("word")
    text = re.sub(r" ?(;|\(addr ).*", "", parts.get("text") or "")
    return DumpLine(address, _words(isa, bits.replace("0x", "").split()) if bits else (), text)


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


def machine_code(isa: Isa, line: str) -> bytes | None:
    """The bytes of a line that holds several instructions: a string, an array, a hex dump, OBJD-T or an oops."""
    if found := re.fullmatch(r"""(?:[\w #*\[\]]+[ =])? ?\(?b?["']?((?:\\x[0-9a-f]{2})+)["']?\)?[;, \\]*""", line):
        return bytes.fromhex(found[1].replace("\\x", ""))
    if found := re.fullmatch(rf"(?:[^=]*= ?)?[{{\[]?((?: ?(?:\(byte\) ?)?0x{HEX}{{2}},?){{2,}}) ?[}}\]]?;?", line):
        return bytes.fromhex("".join(re.findall(r"0x(..)", found[1])))
    if found := re.fullmatch(rf"objd-t: ((?:{HEX}{{2}})+)", line) or re.fullmatch(
        rf"((?:{HEX}{{2}}(?: |$)){{2,}})", line
    ):
        return bytes.fromhex(found[1])
    if found := re.fullmatch(rf"(?:\[[ \d.]+\] )?code:((?: \(?(?:{HEX}{{4}}){{1,2}}\)?)+)", line):
        return b"".join(bytes.fromhex(group)[::-1] for group in re.findall(r"\w+", found[1]))
    return None
