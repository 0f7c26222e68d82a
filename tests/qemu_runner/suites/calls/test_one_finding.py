"""Edits to a copy of the bundled headers: each fault gives one finding, and none is taken for an absence."""

import shutil
from collections import Counter

import pytest

from cross.bundled import HEADERS
from cross.calls.implementation import WORD_SIZES
from model.calls.kernel import kernel_rows
from model.calls.programs import any_program
from qemu_runner.campaign.run import replay, run
from qemu_runner.settings import Settings
from qemu_runner.suites import make_plan, search
from qemu_runner.suites.calls.case import read_program
from qemu_runner.suites.calls.checker import MOST_DEATHS
from qemu_runner.suites.case import case_of

COUNTERS = ("atomic_fetch_", "atomic_add", "atomic_sub", "atomic_inc", "atomic_dec", "atomic_xor", "atomic_or")
XOR_IS_OR = ("counters.h", "by##_fetch(xor,", "by##_fetch(or,")
SUB_ADDS = ("counters.h", "fetch_add##suffix(-a, v)", "fetch_add##suffix(a, v)")
AMO = "#define AMO(op, order) ({"


@pytest.fixture
def edited(tmp_path, tools):
    def settings(arch, alternative, keywords, *edits, compiler="gcc"):
        folder = shutil.copytree(HEADERS, tmp_path / "include")
        for header, right, wrong in edits:
            text = (folder / header).read_text()
            assert right in text
            (folder / header).write_text(text.replace(right, wrong))
        names = (f"{name}/{alternative}" for name in kernel_rows(WORD_SIZES[arch]) if name.startswith(keywords))
        compilers = ((arch, compiler),) if compiler else ()
        return Settings((arch,), ("kernel",), only=frozenset(names), compilers=compilers, headers=folder)

    return settings


def findings(settings):
    return [entry.finding for entry in run(settings).failures]


def line_of(header, text):
    return f"{header}:{(HEADERS / header).read_text().partition(text)[0].count(chr(10)) + 1}"


def test_two_faults_in_many_functions_are_two_findings(edited, tmp_path):
    settings = edited("aarch64", "lse", COUNTERS, XOR_IS_OR, SUB_ADDS)
    found = {each.cause.origin: each for each in findings(settings)}
    assert found.keys() == {line_of(*XOR_IS_OR[:2]), line_of(*SUB_ADDS[:2])}
    xor, sub = (found[line_of(*edit[:2])] for edit in (XOR_IS_OR, SUB_ADDS))
    assert {"atomic_sub/lse", "atomic_dec_return/lse", "atomic_sub_and_test/lse"} <= set(sub.variants)
    assert (xor.cause.instructions, xor.caveat) == (("ldset",), "")

    (case := tmp_path / "case.toml").write_text(xor.case)
    assert [each.cause.origin for each in replay(case, settings).findings.values()] == [xor.cause.origin]


@pytest.mark.parametrize(
    ("arch", "alternative", "function", "compiler", "edit", "said"),
    [
        ("aarch64", "lse", "cmpxchg128", "gcc", ("arm64.h", '"casp"', '"csap"'), "csap"),
        ("aarch64", "llsc", "cmpxchg128", "clang", ("arm64.h", "ccmp %1", "ccpm %1"), "ccpm"),
        ("aarch64", "lse", "cmpxchg128", "gcc", ("arm64.h", "= new_ >> 64", "= neu_ >> 64"), "neu_"),
        ("arm", "ldrex", "cmpxchg64", "gcc", ("armv7.h", "cmpxchg64 arch_cmpxchg", "cmpxchg64(o, ...) cas("
                                              "__VA_ARGS__)"), "undefined symbol cas"),
        ("arm", "ldrex", "xchg.", "gcc", ("armv7.h", 'SINGLE("h"', 'SINGLE("hh"'), "ldrexhh"),
    ],
)  # fmt: skip
def test_typo_is_one_finding_at_any_width(arch, alternative, function, compiler, edit, said, edited):
    (finding,) = findings(edited(arch, alternative, (function,), edit, compiler=compiler))
    assert (finding.cause.summary, finding.caveat) == ("does not build", "")
    assert said in finding.detail


def test_typo_that_breaks_the_header_under_one_compiler(edited):
    typo = ("bitops.h", "BITOP(void, set_bit)", "#ifdef __clang__\nint broken = ;\n#endif\nBITOP(void, set_bit)")
    (finding,) = findings(edited("arm", "ldrex", ("set_bit", "atomic_inc"), typo, compiler=None))
    assert (finding.cause.summary, finding.cause.tool, finding.caveat) == ("does not build", "clang", "")


def test_function_that_is_not_defined_is_absent(edited):
    unoffered = ("armv7.h", "#define arch_cmpxchg64 arch_cmpxchg", "")
    report = run(edited("arm", "ldrex", ("cmpxchg64.u64", "cmpxchg.u8"), unoffered))
    assert [each.status for each in report.verdicts] == ["passed", "skipped"]


def test_deaths_are_bounded_and_what_is_left_out_is_not_passed(edited):
    settings = edited("riscv64", "lrsc", COUNTERS, ("riscv.h", AMO, AMO + ' __asm__ volatile("unimp");'))
    tally = make_plan(settings, "riscv64", "kernel").shards(0, Counter())[0].run()
    failed = {variant for suspect in tally.suspects for variant in suspect.finding.variants}
    assert len(failed) == MOST_DEATHS
    assert len(tally.unjudged) > 4 * MOST_DEATHS
    assert len({suspect.finding.cause.origin for suspect in tally.suspects}) == 1


def test_emulator_that_hangs_on_an_instruction_is_waited_for_once(edited):
    sleep = ' if (AMO_##op == AMO_add) __asm__ volatile("li a0, 0; li a1, 0; li a2, 0; li a3, 0; li a7, 73; ecall"'
    sleep += ' : : : "a0", "a1", "a2", "a3", "a7");'
    settings = edited("riscv64", "lrsc", COUNTERS, ("riscv.h", AMO, AMO + sleep))
    tally = make_plan(settings, "riscv64", "kernel").shards(0, Counter())[0].run()
    (suspect,) = tally.suspects
    assert (suspect.finding.cause.summary, len(suspect.finding.variants)) == ("never returned", 1)
    assert "atomic_dec_return/lrsc" in tally.unjudged
    assert any("xor" in variant for variant in tally.checked.keys() - tally.unjudged.keys())


def test_drawn_sequence_is_handed_to_hypothesis_and_shrunk(edited, monkeypatch):
    settings = edited("aarch64", "lse", ("atomic_fetch_xor",), XOR_IS_OR)
    shard = make_plan(settings, "aarch64", "kernel").shards(1, Counter())[0]
    monkeypatch.setattr("qemu_runner.suites.calls.shard.sweep", lambda _, site, runs: [any_program(site)] * runs)
    suspect, *_ = shard.run().suspects  # On zeros an OR is as good as an XOR, so only a sequence can show it.
    handed, shrink = [], search.shrink

    def spy(strategy, seed, attempt, _):
        handed.append(search.draw_example(strategy, seed))
        return shrink(strategy, seed, attempt, 10)

    monkeypatch.setattr(search, "shrink", spy)
    assert suspect.shrink().case.count("[[call]]") == 1
    (drawn,), seen = handed, read_program(case_of(suspect.finding), shard.build.implementation.rows)
    assert drawn.memory == seen.memory and len(drawn.calls) > 1
    assert [call[:3] for call in drawn.calls[: len(seen.calls)]] == [call[:3] for call in seen.calls]
