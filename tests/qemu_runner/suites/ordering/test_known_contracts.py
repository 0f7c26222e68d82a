"""Each known deviation of a compiler, planted as it is and with another fault beside it."""

from dataclasses import dataclass

import pytest

from cross.calls.compilers import Builtins
from cross.toolchain import find_toolchain
from qemu_runner.findings.deviations import load_deviations, recognise
from qemu_runner.suites.ordering.compiled import Caller, Compiled
from qemu_runner.suites.ordering.contracts import ContractFailure
from qemu_runner.suites.ordering.describe import describe_contract
from qemu_runner.suites.ordering.shard import ContractShard

MACROS = """
#define CAS(p, a, b) ({ u32 old = a, failed; \\
    __asm__ volatile("%s" : "+&r"(old), "=&r"(failed) : "r"(p), "r"(a), "r"(b) : "memory", "cc"); old; })
#define __sync_val_compare_and_swap CAS
#define __atomic_compare_exchange_n(p, e, b, ...) ({ u32 a = *e; (*e = CAS(p, a, b)) == a; })
#define __atomic_fetch_nand(p, a, order) ({ u32 v; do v = *(volatile u32 *)p; while (CAS(p, v, ~(v & a)) != v); v; })
"""


@dataclass(frozen=True)
class Planted(Builtins):
    """A compiler with the given compare-and-swap, which calls itself by the given name and version."""

    code: str
    tool: str

    @property
    def prelude(self):
        return super().prelude + MACROS % self.code

    @property
    def tools(self):
        return dict([self.tool.split()])


def riscv(before, lr, sc):
    return "riscv64", f"{before}; 1: lr.w{lr} %0,(%2); bne %0,%3,2f; sc.w{sc} %1,%4,(%2); bnez %1,1b; 2:"


def arm(load, store, on_success="", always=""):
    loop = f"1: {load} %w0,[%2]; cmp %w0,%w3; b.ne 2f; {store} %w1,%w4,[%2]; cbnz %w1,1b"
    return "aarch64", f"{loop}; {on_success}; 2: {always}"


def lse(instruction):
    return "aarch64", f".arch_extension lse; {instruction} %w0,%w4,[%2]"


CAS, NAND = "__sync_val_compare_and_swap.4", "__atomic_fetch_nand.4.release"
EXCHANGE = "__atomic_compare_exchange_n.4.strong."
FENCE, OLD, NEW, CLANG = "fence iorw,ow", "gcc 12.2.0", "gcc 14.2.0", "clang 19.1.7"
ACQUIRE, RELEASE, FULL = "does not acquire", "does not release", "is no full barrier"
FAILS = " when it fails"
GCC_12_SYNC = {"gcc-riscv-sync-is-no-full-barrier", "gcc-riscv-sync-lets-loads-pass", "gcc-riscv-failed-sync-cas"}
# The code, whose it is, the function, and the entries that excuse it. No finding is left.
# fmt: off
KNOWN = [
    (riscv("", "", ".aq"), OLD, EXCHANGE + "acq_rel.relaxed",
     {"gcc-riscv-cas-does-not-acquire", "gcc-riscv-cas-does-not-release"}),
    (riscv("", "", ".aq"), OLD, NAND, {"gcc-riscv-nand-does-not-release"}),
    (riscv(FENCE, ".aq", ".aq"), OLD, CAS, GCC_12_SYNC),
    (riscv("", ".aqrl", ".rl"), NEW, CAS, {"gcc-riscv-sync-is-no-full-barrier"}),
    (riscv("", ".aqrl", ".rl"), CLANG, CAS, {"clang-sync-is-only-seq-cst"}),
    (arm("ldaxr", "stlxr"), CLANG, CAS, {"clang-sync-is-only-seq-cst", "clang-failed-sync-cas"}),
    (lse("casal"), NEW, CAS, {"gcc-aarch64-failed-sync-cas"}),
    (arm("ldxr", "stlxr", always="dmb ish"), NEW, CAS, {"gcc-aarch64-failed-sync-cas-loop"}),
]
# The same with another fault, and the summaries of the findings that are left.
NEIGHBOURS = [
    (riscv("fence w,w", "", ".aq"), OLD, EXCHANGE + "acq_rel.relaxed", {RELEASE}),
    (riscv("", ".aq", ".aq"), OLD, EXCHANGE + "seq_cst.seq_cst", {RELEASE}),
    (riscv("", "", ".aq"), NEW, EXCHANGE + "acq_rel.relaxed", {ACQUIRE, RELEASE}),
    (("riscv64", "lw %0,(%2); bne %0,%3,2f; amoswap.w %0,%4,(%2); 2:"), OLD, EXCHANGE + "acquire.relaxed", {ACQUIRE}),
    (riscv("fence r,w", "", ".aq"), OLD, NAND, {RELEASE}),
    (riscv("", ".aq", ".aq"), OLD, CAS, {RELEASE}),
    (riscv(FENCE, "", ".aq"), OLD, CAS, {ACQUIRE, ACQUIRE + FAILS}),
    (riscv("fence w,r", ".aq", ".rl"), OLD, CAS, {FULL, FULL + FAILS}),
    (riscv("", ".aq", ".rl"), NEW, CAS, {FULL, FULL + FAILS}),
    (arm("ldxr", "stlxr", always="dmb ishld"), CLANG, CAS, {FULL + FAILS}),
    (arm("ldxr", "stxr", always="dmb ish"), CLANG, CAS, {RELEASE, FULL + FAILS}),
    (("aarch64", "dmb ish; " + arm("ldxr", "stxr", always="dmb ishld")[1]), CLANG, CAS, {FULL}),
    (lse("casa"), NEW, CAS, {RELEASE}),
    (arm("ldxr", "stlxr", "dmb ish", "dmb ishld"), NEW, CAS, {FULL + FAILS}),
]
# fmt: on


def judged(sequence, tool, name):
    """The entries that excuse the function's findings, and the summaries of the others."""
    arch, code = sequence
    compiler = Planted(find_toolchain(arch), "-O2", "llsc" if arch == "aarch64" else "lrsc", frozenset(), code, tool)
    tally = ContractShard(compiler, (Caller(name),), (compiler,)).run()
    assert tally.checked and not tally.unjudged
    found = [(each.finding.cause, recognise(each.finding.cause, load_deviations())) for each in tally.suspects]
    return {entry.id for _, entry in found if entry}, {cause.summary for cause, entry in found if not entry}


@pytest.mark.parametrize(("sequence", "tool", "name", "entries"), KNOWN)
def test_its_own_fault_is_excused(sequence, tool, name, entries, tools):
    assert judged(sequence, tool, name) == (entries, set())


@pytest.mark.parametrize(("sequence", "tool", "name", "summaries"), NEIGHBOURS)
def test_another_fault_is_new(sequence, tool, name, summaries, tools):
    assert judged(sequence, tool, name)[1] == summaries


@pytest.mark.parametrize(
    ("message", "entry"),
    [("error: unrecognizable insn:", "gcc-aarch64-wide-lock-release-crashes"), ("Error: unknown mnemonic", None)],
)
def test_only_the_known_crash_of_the_compiler_is_excused(message, entry, tools, monkeypatch):
    monkeypatch.setattr(Compiled, "refusal", lambda *_: message)
    compiler = Planted(find_toolchain("aarch64"), "-O2", "llsc", frozenset(), "", OLD)
    finding = describe_contract(ContractFailure(Caller("__sync_lock_release.16"), None), Compiled(compiler, []))
    deviation = recognise(finding.cause, load_deviations())
    assert (deviation and deviation.id) == entry
