"""The comparison behind `atomcheck diff`, on listings and on edited copies of the bundled headers."""

import shutil

import pytest

from cross.bundled import HEADERS, bundled_for
from cross.calls.listings import ListingLine
from cross.toolchain import find_toolchain
from qemu_runner.diff.compare import Likeness, compare
from qemu_runner.diff.registers import same_but_for_registers
from qemu_runner.diff.report import diff_text, differs
from qemu_runner.emulator.machines import machines
from qemu_runner.settings import Settings


def straight(text):
    lines = text.split("; ")
    return tuple(ListingLine(line, (index + 1,) if index + 1 < len(lines) else ()) for index, line in enumerate(lines))


@pytest.mark.parametrize(
    ("arch", "old", "new", "same"),
    [
        ("riscv64", "lr.w a5,(a0); add a0,a5,a1; ret", "lr.w t0,(a0); add a0,t0,a1; ret", True),
        ("riscv64", "li a4,1; li a5,2; sub a0,a4,a5; ret", "li a5,1; li a4,2; sub a0,a5,a4; ret", True),
        ("riscv64", "li a4,1; li a5,2; sub a0,a4,a5; ret", "li a4,1; li a5,2; sub a0,a5,a4; ret", False),
        ("riscv64", "sub a0,a1,a2; ret", "sub a0,a2,a1; ret", False),
        ("riscv64", "lw a0,0(a1); ret", "lw a5,0(a1); ret", False),
        ("riscv64", "amoor.w a5,a1,(a0); ret", "amoor.w zero,a1,(a0); ret", False),
        ("riscv64", "li a4,1; li a5,2; sw a4,0(a0); ret", "li a5,1; li a5,2; sw a5,0(a0); ret", False),
        ("aarch64", "ldadd w1, w2, [x0]; mov w0, w2; ret", "ldadd w1, w1, [x0]; mov w0, w1; ret", True),
        ("aarch64", "cas w1, w2, [x0]; ret", "cas w2, w1, [x0]; ret", False),
        ("aarch64", "ldr w0, [x0]; ret", "ldr x0, [x0]; ret", False),
        ("arm", "ldrex r3, [r0]; mov r0, r3; bx lr", "ldrex ip, [r0]; mov r0, ip; bx lr", True),
    ],
)
def test_register_choice(arch, old, new, same):
    assert same_but_for_registers(arch, straight(old), straight(new), results=1) is same


def test_register_that_a_loop_overwrites():
    def loop(status):
        return (
            ListingLine("lr.w a5,(a0)", (1,)),
            ListingLine(f"sc.w {status},a1,(a0)", (2,)),
            ListingLine(f"bnez {status},L0", (3, 0)),
            ListingLine("ret", ()),
        )

    assert same_but_for_registers("riscv64", loop("a4"), loop("a3"), results=0)
    assert not same_but_for_registers("riscv64", loop("a4"), loop("a1"), results=0)


def test_each_kind_of_change(tmp_path, tools):
    edits = {
        "riscv.h": ('[was] "=&r"(was_), [next] "=&r"(next_)', '[next] "=&r"(next_), [was] "=&r"(was_)'),
        "counters.h": ("and##suffix(~a, v)", "and##suffix(-a, v)"),
        "bitops.h": ("WITH_BIT(xor, full, )", "WITH_BIT(xor, acquire, )"),
    }
    folder = shutil.copytree(HEADERS, tmp_path / "include")
    for name, (old, new) in edits.items():
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    expected = {
        "atomic64_add": (Likeness.IDENTICAL, False),  # It calls helpers, which have moved.
        "atomic_cmpxchg_relaxed": (Likeness.RENAMED, False),
        "test_and_change_bit": (Likeness.DIFFERENT, False),
        "atomic_andnot": (Likeness.DIFFERENT, True),
    }
    settings = Settings(only=frozenset(f"{name}/lrsc" for name in expected))
    old, new = (bundled_for(find_toolchain("riscv32"), "-O2", each)[0] for each in (None, folder))
    result = compare(settings, next(machines(settings, "riscv32")), old, new)

    assert {each.name: (each.code, each.values_differ) for each in result.functions} == expected
    assert any("amoxor.w.aqrl" in line and "amoxor.w.aq " in line for line in diff_text(result, verbose=False))
    result.functions = [each for each in result.functions if each.code is not Likeness.DIFFERENT]
    assert (differs(result, strict=False), differs(result, strict=True)) == (False, True)
