"""Finds the instructions and labels in pasted text, and acts on its directives."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

from model.isa.arm import A32, THUMB
from model.isa.arm.operands import is_thumb
from model.isa.encoding import words_of
from model.isa.rows import Isa
from model.isa.syntax.dumps import DumpLine
from model.isa.syntax.expressions import evaluate, with_values
from model.isa.syntax.lines import LONGEST_STATEMENT, contents, lines_of
from model.isa.syntax.raw import DATA_SIZES, insn, numbers
from model.isa.syntax.refusals import NO_DATA
from model.isa.syntax.spellings import constant
from model.isa.templates import SyntaxProblem

LABEL = re.compile(r" ?([\w.$]+) ?:(?!\w+:)")
DEFINITION = re.compile(r"(?:\.equ|\.set|\.equiv|\.eqv) ([\w.$]+) ?,(.*)|([a-z_.$][\w.$]*) ?=(.*)")
BEFORE_A_SYMBOL = re.compile(r"(?:(?:l?la|adr[pl]?) \w+ ?,|[\w.]+ .*(?:=|%hi\(|%lo\(|:lo12:|er16:)) ?(?=[a-z_.])")
BRANCH_TO_MEM = re.compile(r"(?!bic|bf)([ct]?b|j).*[ ,]mem")
"""Here `mem` is a label of the program."""
HARMLESS = re.compile(
    r"""\.(glob[a]?l|local|weak|hidden|protected|internal|extern|type|size|file|loc|ident|cfi_\w+|[bp]2?align[wl]?|align
    |arch|arch_extension|cpu|fpu|attribute|eabi_attribute|option|syntax|ltorg|pool|func|endfunc|addrsig\w*|variant_\w+
    |fnstart|fnend|cantunwind|save|pad|setfp|build_version|subsections_via_symbols|unreq|end)""",
    re.VERBOSE,
)
DEFINES_DATA = (".comm", ".lcomm", ".space", ".skip", ".zero", ".ascii", ".asciz", ".string")


@dataclass
class Statement:
    """One instruction, as text, as an encoding, or as both."""

    line: int
    text: str = ""
    words: tuple[int, ...] = ()
    """What its encoding may be, with the likeliest first."""
    address: int | None = None


@dataclass
class Source:
    """What has been read of a text so far."""

    isa: Isa
    longest: int
    statements: list[Statement] = field(default_factory=list)
    labels: dict[str, list[int]] = field(default_factory=dict)
    """The statements that each stands before. A number may be defined many times."""
    symbols: dict[str, int] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    """The other names that `.req` has given to registers."""
    high_parts: dict[int, str] = field(default_factory=dict)
    """What each statement with a %pcrel_hi asks for."""
    line: int = 0
    in_code: list[bool] = field(default_factory=lambda: [True])
    """Whether each section that has been entered, and not popped, holds code."""
    unfinished: bytes = b""
    """The first bytes of an instruction."""
    seen: set[tuple[int, object]] = field(default_factory=set)
    """The address and the instruction of each line of a tool."""
    is_bare: bool = True
    """Whether it has had only instructions and labels: no directive, and no line of a tool."""

    def read(self, text: str) -> None:
        self.symbols["mem"] = self.isa.block
        lines = lines_of(text)
        # Where `#` starts a comment, `#if` may do so too.
        has_conditions = any(line.startswith("#endif") for line in lines)
        try:
            for self.line, line in enumerate(lines, 1):
                if has_conditions and re.match(r"#(if|ifdef|ifndef|elif|else)\b", line):
                    raise SyntaxProblem("the C preprocessor is not run. Keep only the lines that apply.")
                self._read_line(line)
            self._require_whole_instructions()
        except SyntaxProblem as problem:
            raise SyntaxProblem(str(problem), self.line) from None

    def _read_line(self, line: str) -> None:
        if define := re.fullmatch(r'#define (\w+) (?!"\\x)(.*?)(//.*)?', line[:LONGEST_STATEMENT]):
            with suppress(SyntaxProblem):  # Any other macro is refused where it is used.
                self._define(define[1], define[2].strip())
        match contents(self.isa, re.sub(r'^#define \w+ (?="\\x)', "", line)):
            case bytes(data):
                self._add_bytes(data)
            case DumpLine() as dump:
                self._read_dump_line(dump)
            case list(statements):
                for statement in statements:
                    self._read_statement(statement)

    def _read_dump_line(self, dump: DumpLine) -> None:
        self.is_bare = False
        # A log has an instruction as often as it ran, and QEMU's has it in each block that holds it.
        if dump.address is not None and (dump.words or dump.text):
            if (dump.address, dump.words or dump.text) in self.seen:
                return
            self.seen.add((dump.address, dump.words or dump.text))
        first, text = len(self.statements), _without_symbol(dump.text)
        if dump.words and not re.search(r"\bmem\b", text):
            self._add(Statement(self.line, text, dump.words))
        else:
            self._read_statement(dump.text)
        if len(self.statements) > first:
            self.statements[first].address = dump.address

    def _read_statement(self, text: str) -> None:
        if len(text) > LONGEST_STATEMENT:
            raise SyntaxProblem(f"this is longer than {LONGEST_STATEMENT} characters. Shorten it.")
        text = re.sub(r"^ ?<([\w.$]+)>:|^(\w+) xref\[.*|^((?:lab|fun|loc|locret)_[0-9a-f]+) ?$", r"\1\2\3:", text)
        while label := LABEL.match(text):
            if label[1] in self.labels and not label[1].isdigit():
                raise SyntaxProblem(f"the label {label[1]!r} is defined twice. Rename one.")
            if self.in_code[-1]:
                self.labels.setdefault(label[1], []).append(len(self.statements))
            text = text[label.end() :]
        if not (text := text.strip()):
            return
        if definition := DEFINITION.fullmatch(text) or re.fullmatch(r"(\w+) \.req (\w+)", text):
            self._define(*(part.strip() for part in definition.groups() if part is not None))
        elif text.startswith("."):
            self.is_bare = False
            self._directive(*text.partition(" ")[::2])
        else:
            self._read_instruction(text)

    def _read_instruction(self, text: str) -> None:
        if operand := re.search(r"%[wxrhqz]?(\d+|\[\w+\])", text):
            raise SyntaxProblem(f"{operand[0]} is an operand of inline assembly. Write a register in its place.")
        if text != _without_symbol(text):
            self.is_bare = False
        mnemonic, space, operands = _without_symbol(text).partition(" ")
        operands = re.sub(r"[\w.$]+", lambda word: self.aliases.get(word[0], word[0]), operands)
        text = self._pc_relative(mnemonic + space + operands)
        if not BRANCH_TO_MEM.fullmatch(text):
            text = with_values(text, self.symbols)
        if wanted := BEFORE_A_SYMBOL.match(text):
            symbol = text[wanted.end() :].strip(" )]")[:40]
            raise SyntaxProblem(f"{symbol!r} is not defined, and {NO_DATA} If it is a trap handler, remove the line.")
        for each in constant(self.isa, text) or [text]:
            self._add(Statement(self.line, each))

    def _pc_relative(self, text: str) -> str:
        """RISC-V's %pcrel_hi and %pcrel_lo become %hi and %lo. The second names the label of the first."""
        if high := re.fullmatch(r"auipc (\w+) ?, ?%pcrel_hi\((.*)\)", text):
            self.high_parts[len(self.statements)] = high[2]
            return f"lui {high[1]}, %hi({high[2]})"

        def low(found: re.Match[str]) -> str:
            places = self.labels.get(re.sub(r"^(\d+)b$", r"\1", found[1]), [-1])
            return f"%lo({self.high_parts.get(places[-1], found[1])})"

        return re.sub(r"%pcrel_lo\(([\w.$]+)\)", low, text)

    def _define(self, name: str, text: str) -> None:
        if name == "mem":
            return  # A reproducer defines it as the address that it has anyway.
        if (value := evaluate(text, self.symbols)) is not None:
            self.symbols[name] = value
        elif self.isa.registers.read(text) is not None:
            self.aliases[name] = text
        else:
            raise SyntaxProblem(f"{text[:40]!r} is no constant and no register. Write its value.")

    def _directive(self, name: str, arguments: str) -> None:
        if name in (".text", ".data", ".bss", ".rodata", ".section", ".pushsection"):
            section = arguments if name.endswith("section") else name
            self.in_code.append(re.search(r'text|\.init\b|, ?"\w*x', section) is not None)
        elif name in (".popsection", ".previous"):
            self.in_code = self.in_code[:-1] or [True]
        elif name in (".thumb", ".thumb_func", ".force_thumb", ".arm", ".code") and self.isa.arch == "arm":
            self._choose_instruction_set(wants_thumb=name != ".arm" and arguments != "32")
        elif (name, arguments) == (".syntax", "divided"):
            raise SyntaxProblem("only unified syntax is read. Remove this, and write `s` where flags are set.")
        elif HARMLESS.fullmatch(name):
            return
        elif not self.in_code[-1] or name in DEFINES_DATA:
            raise SyntaxProblem(f"{name}: {NO_DATA}")
        elif name in DATA_SIZES:
            for value in numbers(arguments, DATA_SIZES[name], self.symbols):
                self._add_bytes(value.to_bytes(DATA_SIZES[name], "little"))
        elif name in (".inst", ".inst.w", ".inst.n"):
            for value in numbers(arguments, 2 if name == ".inst.n" else 4, self.symbols):
                self._add(Statement(self.line, words=(value,)))
        elif name == ".insn" and self.isa.arch.startswith("riscv"):
            self._add(Statement(self.line, words=(insn(self.isa, arguments, self.symbols),)))
        else:
            raise SyntaxProblem(
                f"the directive {name[:40]} is not followed. Write out the instructions that it stands for."
            )

    def _choose_instruction_set(self, wants_thumb: bool) -> None:
        if wants_thumb == is_thumb(self.isa):
            return
        if self.statements:
            raise SyntaxProblem("a case is all A32 or all Thumb. Keep the part that has the atomic instructions.")
        if self.isa is not A32:
            raise SyntaxProblem("this asks for A32, but the case for Thumb. Remove it, or remove thumb = true.")
        self.isa = THUMB

    def _add_bytes(self, data: bytes) -> None:
        for byte in data:
            self.unfinished += bytes([byte])
            try:
                (word,) = words_of(self.isa, self.unfinished)
            except ValueError:
                continue
            self.unfinished = b""
            self._add(Statement(self.line, words=(word,)))

    def _require_whole_instructions(self) -> None:
        if self.unfinished:
            raise SyntaxProblem(f"the bytes {self.unfinished.hex(' ')} are only part of an instruction. Add the rest.")

    def _add(self, statement: Statement) -> None:
        self._require_whole_instructions()
        if not self.in_code[-1]:
            raise SyntaxProblem("this instruction is not in a section of code. Put .text before it.")
        self.statements.append(statement)
        if len(self.statements) > self.longest:
            raise SyntaxProblem(f"the program has more than {self.longest} instructions. Shorten it.")


def _without_symbol(text: str) -> str:
    """`b.ne 400078 <f+0x8>` goes to an address, which is in hex. Ghidra adds `=>name` to an operand."""
    return re.sub(r"\b(?:0x)?([0-9a-f]+) <(?!<).*>$", r"0x\1", re.sub(r"=>[\w.+]+", "", text))
