"""From programs to machine code, through the real assembler and linker."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from cross.cache import cached
from cross.elf import Elf
from cross.errors import BuildFailed
from cross.toolchain import Toolchain
from model.isa.encoding import Code
from model.isa.program import Instruction, Program
from model.isa.rows import Feature, Isa
from model.isa.syntax import show
from model.strategies.builder import simplest

PREAMBLES = {
    "riscv64": [".option norvc"],
    "riscv32": [".option norvc"],
    "aarch64": [],
    "arm": [".syntax unified", ".arch armv8-a", ".arm"],
    "thumb": [".syntax unified", ".arch armv8-a", ".thumb"],
}
NEEDS_AN_EXTENSION = ("pause",)
"""Plain instructions that every CPU runs, but that an assembler takes only with an extension switched on."""
ENCODING_DIRECTIVES = {"aarch64": ".inst", "arm": ".inst", "thumb": ".inst.w"}


class Assembler:
    def __init__(self, toolchain: Toolchain, isa: Isa) -> None:
        self.toolchain, self.isa = toolchain, isa

    def spell(self, instruction: Instruction, label: Callable[[int], str] = "L{}".format) -> str:
        """The mnemonic where this assembler takes it, else the row's encoding."""
        feature, text = instruction.variant.feature, show(instruction, label)
        is_known = _knows(self.toolchain, self.isa, feature) if feature else text not in NEEDS_AN_EXTENSION
        if is_known and not instruction.restriction:
            if feature and feature.directive and feature.directive not in PREAMBLES[self.isa.name]:
                return f"{feature.directive}; {text}"
            return f".option rvc; {text}; .option norvc" if instruction.length == 2 else text
        directive = ENCODING_DIRECTIVES.get(self.isa.name, ".4byte")
        return f"{directive} {instruction.variant.encode(instruction.values):#010x} /* {text} */"

    def assemble(self, programs: Sequence[Program]) -> list[Code]:
        """All in one run of the toolchain, which costs more to start than to use."""
        lines: list[str] = []
        labels: list[str] = []
        for number, program in enumerate(programs):
            label = f".L{number}_{{}}".format
            for index, instruction in enumerate(program.instructions):
                lines.append(f"{label(index)}: {self.spell(instruction, label)}")
            lines.append(f"{label(len(program))}:")
            labels += map(label, range(len(program) + 1))
        table = ['.section .labels, "a"', ".long _start", *(f".long {label}" for label in labels)]
        elf = Elf(self.toolchain.link({"programs.s": source(self.isa, [*lines, "nop", *table])}))
        text, (start, *addresses) = elf.section(".text"), elf.words(".labels")
        codes, used = [], 0
        for program in programs:
            own, used = addresses[used : used + len(program) + 1], used + len(program) + 1
            codes.append(Code(text[own[0] - start : own[-1] - start], tuple(a - own[0] for a in own)))
        return codes


def source(isa: Isa, lines: Sequence[str]) -> str:
    return "\n".join([*PREAMBLES[isa.name], ".text", ".globl _start", "_start:", *lines, ""])


@cache
def _knows(toolchain: Toolchain, isa: Isa, feature: Feature) -> bool:
    """Whether the assembler takes every mnemonic of a feature."""
    samples = [show(simplest(isa, variant)) for variant in isa.under_test if variant.feature == feature]
    text = source(isa, [feature.directive, *samples])

    def ask(answer: Path) -> None:
        answer.with_suffix(".s").write_text(text, encoding="utf-8")
        try:
            toolchain.run(["-c", answer.with_suffix(".s"), "-o", answer.with_suffix(".o")])
            answer.write_text("yes")
        except BuildFailed:
            answer.write_text("no")

    return cached("assembler", (toolchain.command, toolchain.identity, text), ask).read_text() == "yes"
