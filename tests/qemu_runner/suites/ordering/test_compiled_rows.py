"""The rows that only litmus tests and compiled code use, held against the emulator."""

import random

import pytest

from cross.assembly import Assembler
from model.isa import ISAS
from model.isa.outcomes import explain
from model.isa.state import GUARD, State
from model.isa.syntax import SyntaxProblem, parse_program
from qemu_runner.emulator.machines import machines
from qemu_runner.emulator.processor import Processor
from qemu_runner.settings import Settings

CODE = {
    "riscv64": """
        sll a0,a1,a2; srl a0,a1,a2; sra a0,a1,a2; sllw a0,a1,a2; srlw a0,a1,a2; sraw a0,a1,a2; srai a0,a1,33;
        sraiw a0,a1,7; slt a0,a1,a2; sltu a0,a1,a2; sltiu a0,a1,-3; mul a0,a1,a2; div a0,a1,a2; not a0,a1;
        negw a0,a1; seqz a0,a1; sgtz a0,a1; sext.w a0,a1; zext.b a0,a1; lui a0,0x80001""",
    "aarch64": """
        adds w0,w1,w2,lsl #3; subs x0,x1,w2,sxtb #2; cmn x1,#5; ands w0,w1,#0xff00; bics x0,x1,x2,asr #9;
        orn w0,w1,w2,ror #5; eon x0,x1,x2; negs w0,w1; mvn x0,x1; tst w1,w2; adcs x0,x1,x2; sbc w0,w1,w2;
        movk x0,#7,lsl #32; movn w0,#3,lsl #16; lsr w0,w1,w2; asr x0,x1,#7; sxth x0,w1; uxtb w0,w1;
        sbfx x0,x1,#3,#9; ubfiz w0,w1,#4,#8; bfi x0,x1,#8,#16; bfxil w0,w1,#5,#7; msub x0,x1,x2,x0;
        csel w0,w1,w2,lt; csinv x0,x1,x2,hi; cneg w0,w1,ge; csetm x0,ne; ccmp w1,w2,#5,mi; ccmn x1,#3,#2,vs;
        stp w1,w2,[x3,#-8]!; ldp x0,x1,[x3],#16; ldrsb w0,[x3,#3]!; strh w1,[x3],#-2""",
    "arm": """
        adds r0,r1,r2,lsl #3; sbcs r0,r1,r2; rsbs r0,r1,#9; rsc r0,r1,r2; adcne r0,r1,r2; teq r1,r2;
        tst r1,r2,lsr #4; mvns r0,r1; bic r0,r1,r2,lsl r0; lsls r0,r1,r2; asrs r0,r1,#3; ror r0,r1,#7;
        sxtb r0,r1; uxtah r0,r1,r2; movt r0,#9; clz r0,r1; ubfx r0,r1,#3,#5; cmn r1,#1;
        strd r0,r1,[r3,#-8]!; ldrd r0,r1,[r3],#8; ldrsh r0,[r3,#2]!""",
}
VALUES = (0, 1, 5, 31, 32, 0x80, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF, 1 << 63, -1, -77, 0x1234_5678_9ABC_DEF0)


@pytest.mark.parametrize("arch", CODE)
def test_rows_agree_with_the_emulator(arch, tools):
    isa, toolchain, draw = ISAS[arch], Settings().toolchain(arch), random.Random(1)
    texts = CODE[arch].split(";")
    programs = [parse_program(isa, text) for text in texts]

    def state():
        registers = [draw.choice(VALUES) & isa.register_mask for _ in isa.registers.values]
        registers[3] = isa.block
        for special, value in ((isa.zero, 0), (isa.flags, draw.getrandbits(4) << 28)):
            if special is not None:
                registers[special] = value
        return State(tuple(registers), draw.randbytes(2 * GUARD))

    with Processor(next(machines(Settings(), arch)).emulator, toolchain) as processor:
        for text, program, code in zip(texts, programs, Assembler(toolchain, isa).assemble(programs), strict=True):
            states = [state() for _ in range(60)]
            for start, outcome in zip(states, processor.run(isa, code, states), strict=True):
                assert explain(program, start, frozenset(), outcome), text


@pytest.mark.parametrize(
    ("arch", "text"),
    [
        ("riscv64", "jr a0"),
        ("riscv64", "jalr ra,0(a0)"),
        ("riscv64", "auipc a0,1"),
        ("riscv64", "ecall"),
        ("aarch64", "blr x0"),
        ("aarch64", "mrs x0, tpidr_el0"),
        ("arm", "bx r0"),
        ("arm", "mov pc, r0"),
    ],
)
def test_no_file_can_leave_its_program(arch, text):
    with pytest.raises(SyntaxProblem):
        parse_program(ISAS[arch], f"{text}; nop")
