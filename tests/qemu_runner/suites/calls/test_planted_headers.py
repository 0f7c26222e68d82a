"""Faults planted in a copy of the bundled headers. Each must be caught, named and shrunk to one call."""

import shutil
from typing import NamedTuple

import pytest

from cross.bundled import HEADERS
from qemu_runner.campaign.run import replay, run
from qemu_runner.settings import Settings


class HeaderFault(NamedTuple):
    arch: str
    variants: str
    """Text in the names of those that are run, to keep the test quick."""
    header: str
    right: str
    wrong: str
    summary: str


# fmt: off
PLANTS = {
    "negative byte spills into its neighbours": HeaderFault(
        "riscv64", "xchg_relaxed.s8/lrsc", "riscv.h",
        "(long)new << shift_ & mask_", "(long)new << shift_", "changed bytes outside its object"),
    "byte to compare is not masked": HeaderFault(
        "riscv32", "cmpxchg.s8/lrsc", "riscv.h",
        "(long)a_ << shift_ & test_", "(long)a_ << shift_", "did not store"),
    "last byte of a word is misplaced": HeaderFault(
        "riscv64", "xchg_relaxed.u8/lrsc", "riscv.h",
        "p_ % 4 * 8", "p_ % 4 % 3 * 8", "changed bytes outside its object"),
    "word to compare is not sign-extended": HeaderFault(
        "riscv64", "cmpxchg.u32/lrsc", "riscv.h",
        "(long)(s32)a_", "(long)a_", "did not store"),
    "truncated word keeps its upper bits": HeaderFault(
        "riscv64", "atomic_cmpxchg/lrsc", "riscv.h",
        "(long)(s32)a_", '({ long raw; __asm__("" : "=r"(raw) : "0"(a_)); raw; })', "did not store"),
    "AMO does not tell the compiler that it writes": HeaderFault(
        "riscv64", "atomic_add/lrsc", "riscv.h",
        '"=r"(was_), "+m"(*p_)', '"=r"(was_)', "let a plain load move across it"),
    "fully ordered AMO is no compiler barrier": HeaderFault(
        "riscv64", "atomic_fetch_add/lrsc", "atomic.h",
        '#define CLOBBER_full "memory"', "#define CLOBBER_full", "let a plain load move across it"),
    "lock of atomic64_t is never released": HeaderFault(
        "riscv32", "atomic64_inc/lrsc", "riscv.h",
        "&atomic64_lock, 0)", "&atomic64_lock, 1)", "never returned"),
    "misspelt instruction": HeaderFault(
        "riscv64", "atomic_cmpxchg/lrsc", "riscv.h",
        "bnez %[next]", "bnoz %[next]", "does not build"),
    "LSE clears the bits that it should keep": HeaderFault(
        "aarch64", "atomic_and/lse", "arm64.h",
        "~(value)", "(value)", "stored the wrong value"),
    "halfword is exchanged as a word": HeaderFault(
        "aarch64", "xchg_relaxed.u16/llsc", "arm64.h",
        'form("h", "w"', 'form("", "w"', "crashed"),
    "upper half of 16 bytes is not compared": HeaderFault(
        "aarch64", "cmpxchg128.u128/llsc", "arm64.h",
        "ccmp %1, %7, #0, eq", "nop", "stored when it must not"),
    "carry is lost between the halves": HeaderFault(
        "arm", "atomic64_add/ldrex", "armv7.h",
        '"adc"', '"add"', "stored the wrong value"),
    "upper word is not compared": HeaderFault(
        "arm", "atomic64_cmpxchg/ldrex", "armv7.h",
        "teqeq %R[old], %R[x]", "nop", "stored when it must not"),
    "uniprocessor compares without converting": HeaderFault(
        "arm", "cmpxchg.u8/uniprocessor", "guarded.h",
        "(typeof(was_))(old)", "(old)", "did not store"),
    "expected value is not written back": HeaderFault(
        "aarch64", "atomic_try_cmpxchg/llsc", "swaps.h",
        "*where_ = found_;", ";", "left the wrong expected value"),
    "zero counts as negative": HeaderFault(
        "aarch64", "atomic_add_negative/llsc", "counters.h",
        "(a, v) < 0", "(a, v) <= 0", "returned the wrong value"),
    "zero counts as positive": HeaderFault(
        "riscv64", "atomic_dec_unless_positive/lrsc", "counters.h",
        "old <= 0, old - 1", "old < 0, old - 1", "did not store"),
    "largest value is not incremented": HeaderFault(
        "arm", "atomic_inc_unless_negative/ldrex", "counters.h",
        "old >= 0, old + 1", "old + 1 > 0, old + 1", "did not store"),
    "64-bit limit is cut to an int": HeaderFault(
        "riscv64", "atomic64_fetch_add_unless/lrsc", "counters.h",
        "old != u, old + a", "old != (int)u, old + a", "stored when it must not"),
    "mask of a bit is an int": HeaderFault(
        "riscv64", "change_bit/lrsc", "bitops.h",
        "(1UL << (nr)", "(unsigned long)(1 << (nr)", "stored the wrong value"),
    "every bit is in the first word": HeaderFault(
        "riscv32", "change_bit/lrsc", "bitops.h",
        " + (nr) / BITS_PER_LONG", "", "changed bytes outside its object"),
}
# fmt: on


def planted(plant, folder):
    shutil.copytree(HEADERS, folder)
    text = (folder / plant.header).read_text()
    assert plant.right in text
    (folder / plant.header).write_text(text.replace(plant.right, plant.wrong))
    return folder


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_planted_fault_is_caught(plant, tmp_path, tools):
    settings = Settings(
        arches=(plant.arch,),
        suites=("kernel",),
        keywords=(plant.variants,),
        compilers=((plant.arch, "gcc"),),
        headers=planted(plant, tmp_path / "include"),
    )
    findings = {entry.finding.cause.summary: entry.finding for entry in run(settings).failures}
    finding = findings[plant.summary]
    # The first call takes the lock that the second waits for.
    assert finding.case.count("[[call]]") == 1 + (plant.summary == "never returned")
    assert "Defined at " in finding.detail

    case = tmp_path / "case.toml"
    case.write_text(finding.case)
    assert [each.cause.summary for each in replay(case, settings).findings.values()] == [plant.summary]
