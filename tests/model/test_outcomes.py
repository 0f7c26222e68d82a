"""What the model permits and forbids, case by case from the manuals."""

import pytest

from model.isa import ISAS
from model.isa.hart import BeyondModel
from model.isa.outcomes import executions, explain
from model.isa.state import ENDLESS, GUARD, Page, State
from model.isa.syntax import parse_program

RW, RO, NONE = Page


def scene(name, text, offset=0, page=RW):
    """The first usual register points at mem+offset, the second holds 5, and memory is zero."""
    isa = ISAS[name]
    given = dict(zip(isa.usual_registers, (isa.block + offset, 5), strict=False))
    registers = tuple(given.get(register, 0) for register in isa.registers.values)
    return parse_program(isa, text), State(registers, bytes(2 * GUARD), pages=(RW, page, RW))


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
        (("riscv64", SC, 0, RO), {"SIGSEGV", FAILED}),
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
        (("aarch64", LDADD, 13, RW, ["lse2"]), {"SIGBUS"}),
        (("aarch64", "stlr w1, [x0]", 13, RW, ["lse2"]), {STORED, "SIGBUS"}),
        (("aarch64", "cas w1, w1, [x0]", 0, RO), {"SIGSEGV"}),
        (("aarch64", "casp x1, x2, x4, x5, [x0]"), {"SIGILL"}),
        (("aarch64", "stxr w1, w1, [x0]"), {"anything"}),
        (("aarch64", "stilp x1, x1, [x0, #-16]!; ldiapp x3, x2, [x0], #16", 24), {(5, True)}),
        (("arm", "ldrex r3, [r0]; strex r2, r1, [r0]"), {STORED, FAILED}),
        (("arm", "ldrex r3, [r0]; strexeq r2, r1, [r0]"), {NO_EFFECT}),
        (("arm", "ldrexd r4, r5, [r0]", 4), {"SIGBUS"}),
        (("thumb", "ldrexd r4, r4, [r0]"), {"anything"}),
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


@pytest.mark.parametrize("text", ["li a1, 0x5000; lw a2, (a1)", "1: addi a1, a1, 1; j 1b"])
def test_what_the_model_cannot_tell_gets_no_verdict(text):
    with pytest.raises(BeyondModel):
        endings("riscv64", text)
