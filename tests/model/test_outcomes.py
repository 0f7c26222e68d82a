"""What the model permits and forbids, case by case from the manuals."""

import pytest

from model.isa import ISAS
from model.isa.hart import BeyondModel
from model.isa.outcomes import executions, explain
from model.isa.state import AT_PC, ENDLESS, GUARD, Outcome, Page, State, Trap
from model.isa.syntax import parse_program

RW, RO, NONE = Page


def scene(name, text, offset=0, page=RW):
    """The first usual register points at mem+offset, the second holds 5, and memory is zero."""
    isa = ISAS[name]
    given = dict(zip(isa.usual_registers, (isa.block + offset, 5), strict=False))
    registers = tuple(given.get(register, 0) for register in isa.registers.values)
    return parse_program(isa, text), State(registers, bytes(3 * GUARD), pages=(RW, page, RW))


def endings(name, text, offset=0, page=RW, traits=()):
    """Each permitted ending: a signal, or the third usual register and whether memory changed."""
    program, start = scene(name, text, offset, page)
    found = set()
    for _, outcome, unconstrained in executions(program, start, frozenset(traits)):
        if unconstrained:
            found.add("anything")
        elif outcome and outcome.trap:
            found.add(outcome.trap.signal)
        elif outcome:
            found.add((outcome.registers[program.isa.usual_registers[2]], any(outcome.memory)))
    return found


STORED, FAILED, NO_EFFECT = (0, True), (1, False), (0, False)
MISALIGNED = {"SIGBUS", "SIGSEGV"}
LR, SC = "lr.w a3, (a0);", "sc.w a2, a1, (a0);"
SC_ELSEWHERE = "addi a0, a0, 8;" + SC
LDXR, STXR = "ldxr w3, [x0];", "stxr w2, w1, [x0];"
AMO, LDADD = "amoadd.w a2, a1, (a0)", "ldadd w1, w2, [x0]"


@pytest.mark.parametrize(
    ("arguments", "permitted"),
    [
        (("riscv64", LR + SC), {STORED, FAILED}),
        (("riscv64", SC), {FAILED}),
        (("riscv64", LR + "sc.w a4, zero, (a0);" + SC), {FAILED}),
        (("riscv64", "lr.d a3, (a0);" + SC), {STORED, FAILED}),
        (("riscv64", f"1: {LR}{SC} bnez a2, 1b"), {STORED}),
        (("riscv64", f"1: {LR} lw a4, 8(a0); {SC} bnez a2, 1b"), {STORED, "never ends"}),
        (("riscv64", f"1: lr.d a3, (a0); {SC} bnez a2, 1b"), {STORED, "never ends"}),
        (("riscv64", SC, 1), MISALIGNED),
        (("riscv64", SC, 0, NONE), {"SIGSEGV"}),
        (("riscv64", SC, 0, RO), {"SIGSEGV"}),
        (("riscv64", LR + SC_ELSEWHERE, -8), {STORED, FAILED}),
        (("riscv64", LR + SC_ELSEWHERE, 0, RW, ["za64rs"]), {STORED, FAILED}),
        (("riscv64", LR + SC_ELSEWHERE, 56, RW, ["za64rs"]), {FAILED}),
        (("riscv64", LR + SC_ELSEWHERE, 56, RW, ["za128rs"]), {STORED, FAILED}),
        (("riscv64", LR + SC_ELSEWHERE, -8, RW, ["za128rs"]), {FAILED}),
        (("riscv64", f"1: {LR} slli a4, a1, 1; {SC} bnez a2, 1b"), {STORED}),
        (("riscv64", f"1: {LR} mul a4, a1, a1; {SC} bnez a2, 1b"), {STORED, "never ends"}),
        (("riscv64", f"1: {LR} pause; {SC} bnez a2, 1b"), {STORED, "never ends"}),
        (("riscv64", LR, 2, RW, ["zama16b"]), MISALIGNED),
        (("riscv64", AMO, 2, RW, ["no-granule"]), MISALIGNED),
        (("riscv64", AMO, 2, RW, ["zama16b"]), {STORED}),
        (("riscv64", AMO, 14, RW, ["zama16b"]), {STORED, *MISALIGNED}),
        (("riscv64", "amocas.w a1, a1, (a0)", 0, RO), {"SIGSEGV"}),
        (("riscv64", "li ra, 1; amocas.q zero, a0, (a0); mv a2, ra"), {(1, True)}),
        (("riscv64", "amocas.q a1, a2, (a0)"), {"anything"}),
        (("riscv64", "wrs.nto"), {NO_EFFECT}),
        (("riscv64", LR + "wrs.nto"), {NO_EFFECT, "never ends", "SIGILL"}),
        (("aarch64", LDXR + STXR), {STORED, FAILED}),
        (("aarch64", LDXR + "clrex;" + STXR), {FAILED}),
        (("aarch64", "ldxr x3, [x0];" + STXR), {STORED, FAILED, NO_EFFECT, (1, True)}),
        (("aarch64", STXR, 1), {FAILED, "SIGBUS"}),
        (("aarch64", STXR, 0, NONE), {FAILED, "SIGSEGV"}),
        (("aarch64", LDADD, 1), {"SIGBUS"}),
        (("aarch64", LDADD, 1, RW, ["lse2"]), {STORED}),
        (("aarch64", LDADD, 13, RW, ["lse2"]), {STORED, "SIGBUS"}),
        (("aarch64", LDADD, 13, RW, ["lse2", "granule-16"]), {"SIGBUS"}),
        (("aarch64", LDADD, 13, RW, ["lse2", "granule-32"]), {STORED}),
        (("aarch64", LDADD, 29, RW, ["lse2", "granule-32"]), {"SIGBUS"}),
        (("aarch64", LDADD, -1, RW, ["lse2"]), {"SIGBUS"}),
        (("aarch64", "ldxp x2, x3, [x0]", 8, RW, ["lse2", "granule-32"]), {"SIGBUS"}),
        (("aarch64", "stlr w1, [x0]", 13, RW, ["lse2", "nAA=0"]), {"SIGBUS"}),
        (("aarch64", "stlr w1, [x0]", 13, RW, ["lse2", "nAA=1"]), {STORED}),
        (("aarch64", "mov sp, x0; stlr w1, [sp]", 8, RW, ["SA0=0"]), {STORED}),
        (("aarch64", "mov sp, x0; stlr w1, [sp]", 8, RW, ["SA0=1"]), {"SIGBUS"}),
        (("aarch64", "stlr w1, [x0]", 13, RW, ["lse2"]), {STORED, "SIGBUS"}),
        (("aarch64", "cas w1, w1, [x0]", 0, RO), {"SIGSEGV"}),
        (("aarch64", "casp x1, x2, x4, x5, [x0]"), {"SIGILL"}),
        (("aarch64", "stxr w2, w2, [x0]"), {FAILED, NO_EFFECT, "SIGILL"}),
        (("aarch64", "stxr w2, w2, [x0]; nop"), {"anything"}),
        (("aarch64", "stxr w0, w1, [x0]"), {"anything"}),
        (("aarch64", "stilp x1, x1, [x0, #-16]!; ldiapp x3, x2, [x0], #16", 24), {(5, True)}),
        (("arm", "ldrex r3, [r0]; strex r2, r1, [r0]"), {STORED, FAILED}),
        (("arm", "ldrex r3, [r0]; strexeq r2, r1, [r0]"), {NO_EFFECT}),
        (("arm", "ldrexd r4, r5, [r0]", 4), {"SIGBUS"}),
        (("thumb", "ldrexd r4, r4, [r0]"), {"anything"}),
        (("thumb", "ldrex r3, [r0]; strex sp, r1, [r0]"), {"anything"}),
        (("thumb", "ldrex r3, [r0]; strex sp, r1, [r0]", 0, RW, ["armv8"]), {STORED, NO_EFFECT}),
        (("thumb", "ldrex r3, [r0]; strex sp, sp, [r0]", 0, RW, ["armv8"]), {"anything"}),
    ],
    ids=lambda value: "" if isinstance(value, set) else str(value),
)
def test_permitted_endings(arguments, permitted):
    assert endings(*arguments) == permitted


def test_a_failed_sc_may_write_any_code_but_zero():
    program, start = scene("riscv64", SC)
    (failed,) = (each.outcome for each in executions(program, start, frozenset()))

    def with_status(code):
        return failed._replace(registers=(*failed.registers[:12], code, *failed.registers[13:]))

    assert explain(program, start, frozenset(), with_status(2))
    assert not explain(program, start, frozenset(), with_status(0))
    assert not explain(program, start, frozenset(), ENDLESS)


def permits(name, text, registers=(), memory=(), trap=None, offset=0, page=RW):
    """Whether the program may end with just these changes to registers, and to bytes by their distance from mem."""
    program, start = scene(name, text, offset, page)
    values, data = list(start.registers), bytearray(start.memory)
    for register, value in dict(registers).items():
        values[register] = value
    for at, value in dict(memory).items():
        data[GUARD + at] = value
    return bool(explain(program, start, frozenset(["lse2"]), Outcome(tuple(values), bytes(data), trap)))


def test_only_an_alignment_fault_on_risc_v_may_report_the_pc():
    mem = ISAS["riscv64"].block
    for signal in ("SIGBUS", "SIGSEGV"):
        assert permits("riscv64", LR, trap=Trap(signal, AT_PC), offset=1)
        assert permits("riscv64", LR, trap=Trap(signal, mem + 1), offset=1)
        assert not any(permits("riscv64", LR, trap=Trap(signal, other), offset=1) for other in (0, mem, mem + 2))
    assert permits("riscv64", LR, trap=Trap("SIGSEGV", mem), page=NONE)
    assert not permits("riscv64", LR, trap=Trap("SIGSEGV", AT_PC), page=NONE)
    assert not permits("aarch64", LDXR, trap=Trap("SIGBUS", AT_PC), offset=-1)


def test_a_setting_holds_for_the_whole_program():
    text, trap = "stlr wzr, [x0]; ldar w2, [x0]", Trap("SIGBUS", ISAS["aarch64"].block + 13)
    assert permits("aarch64", text, offset=13)
    assert permits("aarch64", text, trap=trap, offset=13)
    assert not permits("aarch64", text, trap=trap._replace(instruction=1), offset=13)


def test_a_split_store_may_leave_any_of_its_own_bytes_and_no_others():
    def leaves(memory):
        trap = Trap("SIGSEGV", ISAS["riscv64"].block, 1)
        return permits("riscv64", "li a1, 0x04030201; sw a1, (a0)", {11: 0x04030201}, memory, trap, -3, RO)

    assert all(map(leaves, [{}, {-3: 1}, {-2: 2}, {-3: 1, -1: 3}, {-3: 1, -2: 2, -1: 3}]))
    assert not any(map(leaves, [{-3: 2}, {-4: 1}, {0: 4}]))


@pytest.mark.parametrize(
    ("text", "registers", "memory"),
    [
        ("ldxp x2, x2, [x0]", {2: 77}, {}),
        ("ldiapp x2, x2, [x0]", {2: 77}, {}),
        ("ldapr x0, [x0], #8", {0: 77}, {}),
        ("swpp x1, x1, [x0]", {1: 77}, {0: 5, 8: 5}),
        ("stlr x0, [x0, #-8]!", {0: ISAS["aarch64"].block - 8}, {-8: 77}),
        ("ldxr w3, [x0]; stxr w1, w1, [x0]", {1: 0}, {3: 77}),
    ],
)
def test_overlapping_registers_make_one_value_unknown_and_no_other(text, registers, memory):
    assert permits("aarch64", text, registers, memory)
    assert permits("aarch64", text)
    assert permits("aarch64", text, trap=Trap("SIGILL", None, text.count(";")))
    assert not permits("aarch64", text, registers | {9: 1}, memory)
    assert not permits("aarch64", text, registers, memory | {16: 1})


def test_an_overlapping_store_exclusive_still_needs_its_reservation():
    assert not permits("aarch64", "stxr w1, w1, [x0]", {1: 1}, {0: 77})


@pytest.mark.parametrize("text", ["li a1, 0x5000; lw a2, (a1)", "1: addi a1, a1, 1; j 1b"])
def test_what_the_model_cannot_tell_gets_no_verdict(text):
    with pytest.raises(BeyondModel):
        endings("riscv64", text)
