"""From statements to a program that cannot be left: its labels, its ending and its IT blocks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

from model.isa.arm import A32, THUMB
from model.isa.arm.operands import is_thumb
from model.isa.arm_common import CONDITIONS, it_conditions, it_state
from model.isa.encoding import decode, encoded, length_of
from model.isa.operands import Role, read_integer
from model.isa.program import Instruction, Program
from model.isa.rows import Isa
from model.isa.syntax.spellings import CONDITION, not_known, read_instruction, with_length
from model.isa.syntax.statements import Source, Statement
from model.isa.templates import SyntaxProblem, text_of

RETURN = re.compile(rf"(?:ret(?: x30| lr)?|(?:c\.)?jr (?:ra|x1)|bx{CONDITION} (?:lr|r14)|mov{CONDITION} pc, lr)")
EXIT = re.compile(r"(?:c\.)?(?:ecall|ebreak|svc|swi|brk|bkpt|hlt|wfi|unimp)(?: \S+)?")
EXIT_WORDS = {
    "riscv64": (0x73, 0x100073, 0x9002),
    "riscv32": (0x73, 0x100073, 0x9002),
    "aarch64": (0xD4000001, 0xD4200000),
    "arm": (0xEF000000,),
    "thumb": (0xDF00, 0xBE00),
}
PRINTED_LOOSELY = ("lui", "push", "pop", "nop")
"""Some QEMUs print the immediate of the first shifted, and objdump gives the other names to more than one encoding."""
END = "the end"
"""A label that no text can name."""


def parse_program(isa: Isa, text: str, longest: int = 10_000) -> Program:
    """Raises SyntaxProblem. With `.thumb` at its top, a text for A32 gives a Thumb program."""
    source = Source(isa, longest)
    source.read(text)
    return _Parser(source).program()


class _Parser:
    """Until all statements are read, the value of a label is its place in `wanted`."""

    def __init__(self, source: Source) -> None:
        self.isa, self.statements, self.labels = source.isa, source.statements, source.labels
        self.wanted: list[str] = []
        self.instructions: list[Instruction] = []
        self.origins: list[int] = []
        """The statement that each instruction comes from."""
        self.conditions: list[int] = []
        """Those that an IT block has yet to give."""

    def program(self) -> Program:
        length = len(self.statements)
        while length > 1 and self._only_ends(length - 1):
            length -= 1
        for index in range(length):
            with self._at(index):
                self._add(index)
        if self.conditions:
            problem = "the program ends inside an IT block. Add its other instructions, or shorten the `it`."
            raise SyntaxProblem(problem, self.statements[length - 1].line)
        program = Program(self.isa, tuple(map(self._linked, range(len(self.instructions)))))
        for index, target in program.targets.items():
            with self._at(self.origins[index]):
                if program.is_in_it_block(target):
                    raise SyntaxProblem("this branches into an IT block. Put the label before the `it`.")
                if program.is_in_it_block(index + 1):
                    raise SyntaxProblem("a branch must be the last of its IT block. Start a new block after it.")
        return program

    @contextmanager
    def _at(self, index: int) -> Iterator[None]:
        try:
            yield
        except SyntaxProblem as problem:
            raise SyntaxProblem(str(problem), self.statements[index].line) from None

    # Instructions

    def _only_ends(self, index: int) -> bool:
        """Whether a last statement is there only to end the program: a return, an exit, or a jump to itself."""
        statement = self.statements[index]
        if EXIT.fullmatch(statement.text) or set(statement.words[:1]) & set(EXIT_WORDS[self.isa.name]):
            return True
        with suppress(SyntaxProblem):
            found = self._instruction(statement, None)
            if re.fullmatch(r"[bj] \d+", text_of(found)):
                label = self.wanted[found.values[-1]]
                return label == END or self._statement_at(label, index) == index
        return False

    def _add(self, index: int) -> None:
        condition = self.conditions.pop(0) if self.conditions else None
        statement = self.statements[index]
        if self.isa is A32 and re.fullmatch(r"it[te]{0,3} \w\w", statement.text):
            return  # Code for both instruction sets has these. In A32 they assemble to nothing.
        instruction = self._instruction(statement, condition)
        variant = instruction.variant
        if variant.refusal:
            raise SyntaxProblem(f"{(statement.text or variant.mnemonic)[:80]!r} cannot run here: {variant.refusal}.")
        if condition is not None and (not variant.unconditional or instruction.values[0] != condition):
            raise SyntaxProblem(f"the IT block gives this the condition {CONDITIONS.show(condition)}. Write that.")
        if condition is None and variant.unconditional:
            # As with the assembler's -mimplicit-it, with which Linux is built.
            self.instructions.append(Instruction(THUMB.by_mnemonic["it"][0], (it_state(instruction.values[:1]),)))
            self.origins.append(index)
        if variant.mnemonic == "it":
            self.conditions = it_conditions(instruction.values[0])
        self.instructions.append(instruction)
        self.origins.append(index)

    def _instruction(self, statement: Statement, condition: int | None) -> Instruction:
        found = self._decoded(statement, condition) if statement.words else self._read(statement.text, condition)
        text = text_of(found) if found.variant.refusal else ""
        if returning := RETURN.fullmatch(text):
            jump = "j" if self.isa.arch.startswith("riscv") else f"b{returning[1] or returning[2] or ''}"
            return read_instruction(self.isa, f"{jump} 0", lambda _: self._want(END), condition is not None)
        if re.fullmatch(r"pop \{((?!lr).)*pc\}", text) and statement is self.statements[-1]:
            return self._read(text.replace("pc", "lr"), condition)
        return found

    def _read(self, text: str, condition: int | None) -> Instruction:
        if relative := re.search(r"(?<=[ ,])(?:\.|pc) ?([+-]) ?(\w+)$", text):  # The second is Spike's.
            text = text[: relative.start()] + _relative(read_integer(relative[1] + relative[2]) or 0)
        if re.match(r"(?!bic|bf)[ct]?b", text):
            text = re.sub(r"#(?=[^,]*$)", "", text)
        try:
            return read_instruction(self.isa, text, self._want, condition is not None)
        except SyntaxProblem:
            if condition is None:
                raise
        return read_instruction(self.isa, text, self._want)  # It is good, but lacks the block's condition.

    def _decoded(self, statement: Statement, condition: int | None) -> Instruction:
        """The encoding counts. The text beside it tells the order of its bytes, and must not say something else."""
        word = statement.words[0]
        try:
            written = self._read(statement.text, condition)
        except SyntaxProblem:
            if found := decode(self.isa, word, condition):
                return self._with_label(found)
            if re.match(r"(?!unknown|illegal|undefined)[a-z]", statement.text):
                raise
            remedy = "Check `arch` and the order of the bytes, or add a row for it."
            raise SyntaxProblem(f"{not_known(self.isa, hex(word))} {remedy}") from None
        if written.variant.unconditional and condition is None:
            condition = written.values[0]
        decoded = [decode(self.isa, each, condition) for each in statement.words]
        for found in decoded:
            if found and self._are_alike(found, written):
                return self._with_label(found)
        if decoded[0] is None and not written.variant.feature:
            return with_length(self.isa, written, length_of(self.isa, word))  # A plain one in a rare encoding.
        meaning = repr(text_of(decoded[0])) if decoded[0] else "nothing that the model knows"
        raise SyntaxProblem(f"the encoding {word:#x} is {meaning}, and not {statement.text!r}. Remove one of them.")

    def _are_alike(self, decoded: Instruction, written: Instruction) -> bool:
        if written.variant.mnemonic in PRINTED_LOOSELY or decoded.variant.refusal or written.variant.refusal:
            return not decoded.variant.feature
        if decoded.variant.unconditional and not written.variant.unconditional:
            # Many disassemblers forget the IT block, and with it whether the flags are set.
            return decoded.registers() == written.registers()
        one, other = (replace(each.retargeted(lambda _: 4), length=4) for each in (decoded, written))
        return encoded(self.isa, one) == encoded(self.isa, other)

    def _with_label(self, decoded: Instruction) -> Instruction:
        return decoded.retargeted(lambda distance: self._want(_relative(distance)))

    # Labels

    def _want(self, label: str) -> int:
        self.wanted.append(label)
        return len(self.wanted) - 1

    def _linked(self, index: int) -> Instruction:
        def place(wanted: int) -> int:
            statement = self._statement_at(self.wanted[wanted], self.origins[index])
            return next((at for at, origin in enumerate(self.origins) if origin >= statement), len(self.origins))

        instruction = self.instructions[index]
        if instruction.value(Role.TARGET) is None:
            return instruction
        with self._at(self.origins[index]):
            return instruction.retargeted(place)

    def _statement_at(self, label: str, here: int) -> int:
        if label in (END, "."):
            return here if label == "." else len(self.statements)
        if local := re.fullmatch(r"(\d+)([bf])", label):
            places = self.labels.get(local[1], [])
            found = [at for at in places if at <= here][-1:] if local[2] == "b" else [at for at in places if at > here]
        else:
            found = [] if label.isdigit() else self.labels.get(label, [])
        if found:
            return found[0]
        if (address := self._address(label, here)) is None:
            raise SyntaxProblem(
                f"there is no label {label!r}. Put it before the instruction to go on at, or at the end."
            )
        if address in self._addresses:
            return self._addresses.index(address)
        if address > max(self._addresses):
            return len(self.statements)
        raise SyntaxProblem("this branches to a place that is not among these lines. Paste it too, or write a label.")

    def _address(self, label: str, here: int) -> int | None:
        """Of a target that is given as a number: an address where the lines have addresses, or else a distance."""
        if relative := re.fullmatch(r"\.(back|on)\.(\d+)", label):
            return self._addresses[here] + int(relative[2]) * (-1 if relative[1] == "back" else 1)
        if named := re.fullmatch(r"(?:lab|fun|loc|locret|sub)_([0-9a-f]+)", label):
            return int(named[1], 16)
        if (number := read_integer(label)) is None:
            return None
        has_addresses = self._addresses[0] > 0 or self._given_address(here) is not None
        if has_addresses and label.startswith("0x") and abs(number - self._addresses[here]) < max(number, 4096):
            return number
        return self._addresses[here] + number

    def _given_address(self, index: int) -> int | None:
        """Without its encodings, objdump's addresses look like labels."""
        if (address := self.statements[index].address) is None and self._labels_are_addresses:
            return next(int(name, 16) for name, places in self.labels.items() if index in places and _is_hex(name))
        return address

    @cached_property
    def _labels_are_addresses(self) -> bool:
        places = {at for name, each in self.labels.items() if _is_hex(name) for at in each}
        return places >= set(range(len(self.statements)))

    @cached_property
    def _addresses(self) -> list[int]:
        """Of each statement: the one that was pasted, or else that which follows from the statements before it."""
        addresses, following = [], 0
        for index, statement in enumerate(self.statements):
            given = self._given_address(index)
            addresses.append(following if given is None else given)
            following = addresses[-1] + self._length(statement)
        return addresses

    def _length(self, statement: Statement) -> int:
        if statement.words:
            return length_of(self.isa, statement.words[0])
        with suppress(ValueError):
            found = self._read(statement.text, None)
            return len(encoded(self.isa, found.retargeted(lambda _: 4)))
        return 2 if is_thumb(self.isa) else 4


def _relative(distance: int) -> str:
    """A label for the place so many bytes from a branch."""
    return f".back.{-distance}" if distance < 0 else f".on.{distance}"


def _is_hex(name: str) -> bool:
    return re.fullmatch("[0-9a-f]+", name) is not None
