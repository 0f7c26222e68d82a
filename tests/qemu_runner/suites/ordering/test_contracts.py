"""Contracts on compiled code: faults planted in the bundled headers and in a compiler, and correct rewrites."""

import os
import re
import shutil
import subprocess
from collections import Counter
from dataclasses import replace

import pytest

from cross.bundled import HEADERS, bundled_for
from cross.calls.compilers import Builtins
from cross.toolchain import find_toolchain
from model.memory.litmus.judge import judge
from model.memory.litmus.parse import parse_litmus
from qemu_runner.campaign.run import run
from qemu_runner.diff.compare import compare
from qemu_runner.diff.report import diff_text
from qemu_runner.diff.strength import compare_ordering
from qemu_runner.emulator.machines import machines
from qemu_runner.findings.finding import STEM, Symptom
from qemu_runner.settings import Settings
from qemu_runner.suites.ordering.compiled import Caller, callers_of
from qemu_runner.suites.ordering.planning import make_plan
from qemu_runner.suites.ordering.shard import ContractShard

ACQUIRE, RELEASE, FULL = "does not acquire", "does not release", "is no full barrier"
DEVICE, LOCK = "does not order device I/O", "can lose an update in spite of its lock"
LRSC, ZACAS, RV32 = ("riscv64", "lrsc", "riscv.h"), ("riscv64", "zacas", "riscv.h"), ("riscv32", "lrsc", "riscv.h")
LLSC, LSE, V7 = ("aarch64", "llsc", "arm64.h"), ("aarch64", "lse", "arm64.h"), ("arm", "ldrex", "armv7.h")
COMMON = ("arm", "ldrex", "atomic.h")
# Every barrier and annotation that the headers need: the place, its text, a weaker text, who shows it and how.
# fmt: off
PLANTED = [
    (LRSC, "FENCE(iorw, iorw)", "FENCE(rw, rw)", "mb", DEVICE),
    (LRSC, "FENCE(iorw, iorw)", "FENCE(io, io)", "mb", FULL),
    (LRSC, "FENCE(ir, ir)", "FENCE(r, ir)", "rmb", DEVICE),
    (LRSC, "FENCE(ow, ow)", "FENCE(ow, w)", "wmb", DEVICE),
    (LRSC, "FENCE(rw, rw)", '__asm__ volatile("fence.tso")', "smp_mb", FULL),
    (LRSC, "FENCE(r, r)", "FENCE(r, w)", "smp_rmb", "does not order loads"),
    (LRSC, "FENCE(w, w)", "barrier()", "smp_wmb", "does not order stores"),
    (LRSC, "FENCE(r, rw)", "FENCE(r, r)", "smp_load_acquire.u32", ACQUIRE),
    (LRSC, "FENCE(rw, w)", "FENCE(w, w)", "smp_store_release.u32", RELEASE),
    (LRSC, "AQRL_release = 1", "AQRL_release = 0", "atomic_fetch_add_release", RELEASE),
    (LRSC, "AQRL_acquire = 2", "AQRL_acquire = 1", "bit_spin_lock", ACQUIRE),
    (ZACAS, "AQRL_full = 3", "AQRL_full = 2", "cmpxchg.u8", RELEASE),
    (LRSC, 'LR_acquire ".aq"', 'LR_acquire ""', "cmpxchg_acquire.u32", ACQUIRE),
    (LRSC, 'SC_release ".rl"', 'SC_release ""', "xchg_release.u8", RELEASE),
    (LRSC, 'SC_full ".rl"', 'SC_full ""', "cmpxchg.u64", RELEASE),
    (LRSC, '"fence rw, rw"', '"fence r, rw"', "atomic_add_unless", FULL),
    (RV32, "arch_xchg(acquire, &", "arch_xchg(relaxed, &", "atomic64_add", LOCK),
    (RV32, "arch_set(release, &", "arch_set(relaxed, &", "atomic64_add", LOCK),
    (LLSC, '"dsb sy"', '"dmb ish"', "mb", DEVICE),
    (LLSC, '"dsb ld"', '"dmb ishld"', "rmb", DEVICE),
    (LLSC, '"dsb st"', '"dsb ld"', "wmb", "does not order stores"),
    (LLSC, 'volatile("dmb ish"', 'volatile("dmb nsh"', "smp_mb", FULL),
    (LLSC, '"dmb ishld"', '"dmb ishst"', "smp_rmb", "does not order loads"),
    (LLSC, '"dmb ishst"', '"dmb ishld"', "smp_wmb", "does not order stores"),
    (LLSC, '"ldar"', '"ldr"', "test_bit_acquire", ACQUIRE),
    (LLSC, '"stlr"', '"str"', "atomic_set_release", RELEASE),
    (LLSC, 'LOAD_acquire "ldax"', 'LOAD_acquire "ldx"', "cmpxchg128_acquire.u128", ACQUIRE),
    (LLSC, 'STORE_release "stlx"', 'STORE_release "stx"', "clear_bit_unlock", RELEASE),
    (LLSC, 'STORE_full "stlx"', 'STORE_full "stx"', "atomic_fetch_add", RELEASE),
    (LLSC, 'AFTER_full "dmb ish"', 'AFTER_full "dmb ishld"', "atomic_fetch_add", FULL),
    (LSE, 'SUFFIX_acquire "a"', 'SUFFIX_acquire ""', "xchg_acquire.u8", ACQUIRE),
    (LSE, 'SUFFIX_release "l"', 'SUFFIX_release "a"', "cmpxchg_release.u32", RELEASE),
    (LSE, 'SUFFIX_full "al"', 'SUFFIX_full "l"', "atomic_fetch_or", ACQUIRE),
    (LSE, '"2, %" r "0, %1"', '"2, " r "zr, %1"', "atomic_fetch_add_acquire", ACQUIRE),
    (V7, 'mb() __asm__ volatile("dsb sy"', 'mb() __asm__ volatile("dsb st"', "mb", FULL),
    (V7, 'rmb() __asm__ volatile("dsb sy"', 'rmb() __asm__ volatile("dmb ish"', "rmb", DEVICE),
    (V7, '"dsb st"', '"dmb ishst"', "wmb", DEVICE),
    (V7, 'smp_mb() __asm__ volatile("dmb ish"', 'smp_mb() __asm__ volatile("dmb ishst"', "smp_mb", FULL),
    (V7, 'smp_rmb() __asm__ volatile("dmb ish"', 'smp_rmb() __asm__ volatile(""', "smp_rmb", "does not order loads"),
    (V7, '"dmb ishst"', '"dmb nshst"', "smp_wmb", "does not order stores"),
    (COMMON, "before_atomic() smp_mb()", "before_atomic() smp_wmb()", "smp_mb__before_atomic", FULL),
    (COMMON, "after_atomic() smp_mb()", "after_atomic() barrier()", "smp_mb__after_atomic", FULL),
    (COMMON, "({ __VA_ARGS__; smp_mb(); })", "({ __VA_ARGS__; })", "atomic64_read_acquire", ACQUIRE),
    (COMMON, "({ smp_mb(); __VA_ARGS__; })", "({ __VA_ARGS__; smp_mb(); })", "atomic64_set_release", RELEASE),
    (COMMON, "smp_mb(); __VA_ARGS__; smp_mb();", "__VA_ARGS__; smp_mb();", "xchg.u16", RELEASE),
    (COMMON, "smp_mb(); __VA_ARGS__; smp_mb();", "smp_mb(); __VA_ARGS__;", "test_and_set_bit", ACQUIRE),
]
CORRECT = [
    (LRSC, [('LR_full ""', 'LR_full ".aq"'), ('SC_full ".rl"', 'SC_full ".aqrl"'), ('"fence rw, rw"', '""')],
     "cmpxchg.u32"),
    (LRSC, [("FENCE(r, rw)", '__asm__ volatile("beq %0, %0, 1f; 1: fence r, r" : : "r"(read_))')],
     "atomic_read_acquire"),
    (LLSC, [('LOAD_acquire "ldax"', 'LOAD_acquire "ldx"'),
            ('AFTER_acquire ""', 'AFTER_acquire "cbz %[old], 3f; 3: isb"')],
     "xchg_acquire.u64"),
    (LLSC, [('"dsb sy"', '"dmb osh"')], "mb"),
    # PAUSE, as a raw word.
    (LRSC, [("FENCE(w, w)", '__asm__ volatile(".4byte 0x0100000f; fence w, w")')], "smp_wmb"),
]
# fmt: on


def edited(tmp_path, place, *edits):
    arch, alternative, header = place
    folder = shutil.copytree(HEADERS, tmp_path / "include")
    for old, new in edits:
        text = (folder / header).read_text()
        assert old in text
        (folder / header).write_text(text.replace(old, new, 1))
    return next(each for each in bundled_for(find_toolchain(arch), "-O2", folder) if each.alternative == alternative)


def judged(implementation, name, peers=()):
    return ContractShard(implementation, tuple(callers_of(implementation.rows[name])), (implementation, *peers)).run()


def summaries(tally):
    assert tally.checked and not tally.unjudged
    for suspect in tally.suspects:
        if text := suspect.finding.reproducers.get(".litmus"):
            assert judge(parse_litmus(text)).observation == "Sometimes"
            assert suspect.finding.graph.edges
    return {suspect.finding.cause.summary for suspect in tally.suspects}


@pytest.mark.parametrize(("place", "old", "new", "name", "summary"), PLANTED)
def test_planted_fault(place, old, new, name, summary, tmp_path, tools):
    assert summaries(judged(edited(tmp_path, place, (old, new)), name)) == {summary}


@pytest.mark.parametrize(("place", "edits", "name"), CORRECT)
def test_another_correct_sequence_passes(place, edits, name, tmp_path, tools):
    assert summaries(judged(edited(tmp_path, place, *edits), name)) == set()


def test_acquire_and_release_make_no_full_barrier(tmp_path, tools):
    as_it_is = bundled_for(find_toolchain("aarch64"), "-O2")[0]
    edits = ('LOAD_full "ldx"', 'LOAD_full "ldax"'), ('AFTER_full "dmb ish"', 'AFTER_full ""')
    before_2014 = edited(tmp_path, LLSC, *edits)
    assert summaries(judged(as_it_is, "atomic_xchg")) == set()
    tally = judged(before_2014, "atomic_xchg")
    assert summaries(tally) == {FULL}
    assert all(
        text in tally.suspects[0].finding.detail for text in ("ldaxr", "stlxr", "should be forbidden", "--fr-->")
    )

    rows = [as_it_is.rows[name] for name in ("atomic_xchg", "atomic_xchg_release")]
    assert list(compare_ordering(as_it_is, before_2014, rows).values()) == [
        "weaker: no longer orders an earlier store before a later load",
        "the same ordering",
    ]
    assert compare_ordering(before_2014, as_it_is, rows)["atomic_xchg"].startswith("stronger")


def findings_in(implementation, names):
    functions = tuple(Caller(name) for name in names)
    return [each.finding for each in ContractShard(implementation, functions, (implementation,)).run().suspects]


SAMPLE = (
    *("smp_mb", "smp_mb__after_atomic", "smp_load_acquire.u32", "smp_store_release.u32", "xchg.u32", "cmpxchg.u8"),
    *("atomic_add_unless", "atomic_fetch_add_acquire", "atomic_fetch_or_release", "test_and_set_bit"),
)


@pytest.mark.parametrize(
    ("place", "edits", "origins"),
    [
        (V7, [('smp_mb() __asm__ volatile("dmb ish"', 'smp_mb() __asm__ volatile(""')], 1),
        (LLSC, [('AFTER_full "dmb ish"', 'AFTER_full ""')], 1),
        (LSE, [('SUFFIX_full "al"', 'SUFFIX_full ""')], 1),
        (LLSC, [('"ldar"', '"ldr"'), ('"stlr"', '"str"')], 2),
    ],
)
def test_each_missing_barrier_is_one_origin(place, edits, origins, tmp_path, tools):
    causes = [each.cause for each in findings_in(edited(tmp_path, place, *edits), SAMPLE)]
    assert len({cause.family for cause in causes}) > 1 and all(cause.origin for cause in causes)
    assert len({cause.origin for cause in causes}) == origins


def statuses(finding, commands, folder):
    for suffix, text in finding.reproducers.items():
        (folder / f"test{suffix}").write_text(text)
    environment = os.environ | finding.variables
    lines = (command.replace(STEM, "test") for command in commands)
    return [subprocess.run(line, shell=True, cwd=folder, env=environment).returncode for line in lines]


def test_a_finding_reads_cold_and_compiles_alone(tmp_path, tools):
    (finding,) = findings_in(
        edited(tmp_path, LLSC, ('STORE_release "stlx"', 'STORE_release "stx"')), ["xchg_release.u8"]
    )
    assert (finding.commands[-1], finding.symptom) == (f"herd7 {STEM}.litmus", Symptom.PERMITTED)
    assert statuses(finding, finding.commands[:-1], tmp_path) == [0] and "stxrb" in (tmp_path / "test.s").read_text()
    texts = "\n".join([finding.rule, finding.detail, *finding.reproducers.values()]).replace(str(tmp_path), "")
    assert "xchg_release(p, a)" in finding.detail and not re.search(r"llsc|\.u8|call_", texts)


def test_a_function_that_does_not_build_is_a_finding(tmp_path, tools):
    (finding,) = findings_in(edited(tmp_path, LLSC, ('"dmb ishst"', '"dmb ishts"')), ["smp_wmb", "smp_rmb"])
    assert (finding.cause.subject, finding.cause.summary) == ("smp_wmb", "does not build")
    assert statuses(finding, finding.commands, tmp_path) == [1]


def test_an_error_in_a_header_gives_the_line_as_its_origin(tmp_path, tools):
    broken = edited(tmp_path, LLSC, ('"dmb ishst"', '"dmb ishst" + no_such_name'))
    (finding,) = findings_in(broken, ["smp_wmb", "smp_rmb"])
    assert finding.cause.summary == "does not build" and re.search(r"arm64\.h:\d+$", finding.cause.origin)


def test_diff_says_weaker(tmp_path, tools):
    old, new = bundled_for(find_toolchain("riscv64"), "-O2")[0], edited(tmp_path, LRSC, ("(iorw, iorw)", "(rw, rw)"))
    settings = Settings(only=frozenset({"mb/lrsc"}))
    first, *_ = diff_text(compare(settings, next(machines(settings, "riscv64")), old, new), verbose=False)
    assert first.endswith("; weaker: no longer orders an earlier store before a later load on a device")


def test_unknown_instruction_never_passes(tmp_path, tools):
    tally = judged(
        edited(
            tmp_path,
            LLSC,
            ('"dmb ishst"', '"crc32b w0, w0, w0; dmb ishst"'),
            ("#define mb()", '__asm__(".arch armv8-a+crc");\n#define mb()'),
        ),
        "smp_wmb",
    )
    assert not tally.checked and "`crc32b w0, w0, w0`" in tally.unjudged["smp_wmb"]


def test_no_order_is_asked_without_smp(tools):
    uniprocessor = bundled_for(find_toolchain("arm"), "-O2")[1]
    assert not uniprocessor.smp and summaries(judged(uniprocessor, "atomic_xchg")) == set()


class Redefined(Builtins):
    """A compiler with another mapping for some builtins."""

    MACROS = ""

    @property
    def prelude(self):
        return super().prelude + self.MACROS


class LeadingFence(Redefined):
    MACROS = """
#define FENCE(sets) __asm__ volatile("fence " sets ::: "memory")
#define __atomic_load_n(p, order) ({ FENCE("rw,rw"); u32 v = *(volatile u32 *)p; FENCE("r,rw"); v; })
#define __atomic_store_n(p, v, order) ({ FENCE("rw,w"); *(volatile u32 *)p = v; })
#define __atomic_exchange_n(p, v, order) ({ __asm__ volatile("amoswap.w.aqrl zero,%1,%0" : "+A"(*p) : "r"(v)); 0; })
"""


class TrailingFence(Redefined):
    MACROS = LeadingFence.MACROS.replace('FENCE("rw,rw"); ', "").replace("p = v;", 'p = v; FENCE("rw,rw");')


def test_two_correct_mappings_that_do_not_mix(tools):
    leading, trailing = (
        kind(find_toolchain("riscv64"), "-O2", "lrsc", frozenset()) for kind in (LeadingFence, TrailingFence)
    )
    for name in ("__atomic_load_n.4.seq_cst", "__atomic_store_n.4.seq_cst"):
        assert summaries(judged(leading, name)) == summaries(judged(trailing, name)) == set()
    assert summaries(judged(trailing, "__atomic_load_n.4.seq_cst", [leading])) == {"is not sequentially consistent"}


class DropsResults(Redefined):
    MACROS = '#define __atomic_fetch_add(p, v, order) ({ __asm__ volatile("stadd %w1, %0" : "+Q"(*p) : "r"(v)); 0; })\n'


def test_acquire_fence_after_an_update_without_result(tools):
    compiler = DropsResults(find_toolchain("aarch64"), "-O2", "lse", frozenset({"LSE"}))
    assert summaries(judged(compiler, "__atomic_thread_fence.acquire")) == {ACQUIRE}


class ForgetsFailure(Redefined):
    MACROS = """
#define __atomic_compare_exchange_n(p, e, n, w, s, f) \\
    (__atomic_compare_exchange_n)(p, e, n, w, 0, 0) && (__sync_synchronize(), 1)
"""


def test_failure_has_a_contract_of_its_own(tools):
    compiler = ForgetsFailure(find_toolchain("arm"), "-O2", "ldrex", frozenset())
    name = "__atomic_compare_exchange_n.4.strong.acquire."
    assert summaries(judged(compiler, name + "relaxed")) == set()
    assert summaries(judged(compiler, name + "acquire")) == {"does not acquire when it fails"}


def test_default_sample_has_each_primitive_in_each_implementation(tools):
    shards = [each for each in make_plan(Settings(), "aarch64").shards(0, Counter()) if isinstance(each, ContractShard)]
    for shard in shards:
        wanted = {Caller("xchg.u32", False), Caller("__atomic_compare_exchange_n.4.strong.release.relaxed")}
        assert wanted & set(shard.callers)
    assert {"llsc", "lse", "outlined-llsc", "outlined-lse"} == {each.implementation.alternative for each in shards}


@pytest.mark.kernel_tree
@pytest.mark.parametrize("arch", ["riscv64", "aarch64"])
def test_every_function_of_a_tree_is_judged(arch, settings):
    rows = bundled_for(find_toolchain(arch), "-O2")[0].rows
    report = run(
        replace(settings, arches=(arch,), suites=("ordering",), only=frozenset(name.partition(".")[0] for name in rows))
    )
    assert not report.failures and not report.problems and report.programs > len(rows)
    assert [
        each.reason for each in report.verdicts if each.status != "passed" and not each.reason.startswith("absent")
    ] == []
