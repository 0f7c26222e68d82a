"""Patching alternatives, on small programs with tables laid out as the kernel's are."""

import pytest

from cross.disassembly import Disassembly
from cross.elf import Elf
from cross.kernel.alternatives import apply_alternatives
from cross.toolchain import find_toolchain

TEXT = ".globl _start\n_start: nop\nsecond: {}\ngoal: ret\n.skip 4096\nreplacement: {} goal\n"
PROGRAMS = {
    "riscv64": ".option norvc\n"
    + TEXT.format("j goal", "j")
    + '.section .alternative, "a"\n.4byte _start - ., replacement - .\n.2byte 0, 4\n.4byte 7\n'
    + ".4byte second - ., replacement - .\n.2byte 0x5b7, 4\n.4byte 7\n",
    "aarch64": TEXT.format("b goal", "b")
    + '.section .altinstructions, "a"\n.word _start - ., replacement - .\n.hword 7\n.byte 4, 4\n'
    + ".word second - ., 0\n.hword 0x8000 | 9\n.byte 4, 0\n",
}


@pytest.mark.parametrize(
    ("arch", "capabilities", "expected"),
    [
        ("riscv64", [8], ["nop", "j <goal>"]),
        ("riscv64", [7], ["j <goal>", "j <goal>"]),  # The second entry is a vendor's.
        ("aarch64", [7], ["b <goal>", "b <goal>"]),
        ("aarch64", [9], ["nop", "nop"]),
    ],
)
def test_patched_code(arch, capabilities, expected, tmp_path, tools):
    linked = Elf(find_toolchain(arch).link({"a.s": PROGRAMS[arch]}))
    (path := tmp_path / "patched").write_bytes(apply_alternatives(linked, capabilities))
    program = Disassembly(arch, path)
    words = [program.text(program.entries[label]).split() for label in ("_start", "second")]
    assert [" ".join(each[::2]) for each in words] == expected
