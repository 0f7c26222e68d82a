"""Spinlocks on the word that the first argument register points to."""

from typing import NamedTuple


class Spinlock(NamedTuple):
    name: str
    acquire: str
    release: str


# fmt: off
RISCV = (  # The unprivileged manual's: "A spinlock with atomics", and "Sample code for mutual exclusion".
    Spinlock("amoswap",
             "li a4, 1; 1: amoswap.w.aq a5, a4, (a0); bnez a5, 1b",
             "amoswap.w.rl zero, zero, (a0)"),
    Spinlock("load-amoswap",
             "li a4, 1; 1: lw a5, (a0); bnez a5, 1b; amoswap.w.aq a5, a4, (a0); bnez a5, 1b",
             "amoswap.w.rl zero, zero, (a0)"),
)
AARCH64 = (
    Spinlock("swp",
             "mov w4, #1; 1: swpa w4, w5, [x0]; cbnz w5, 1b",
             "swpl wzr, wzr, [x0]"),
    Spinlock("load-swp",
             "mov w4, #1; 1: ldr w5, [x0]; cbnz w5, 1b; swpa w4, w5, [x0]; cbnz w5, 1b",
             "swpl wzr, wzr, [x0]"),
    Spinlock("ldaxr",
             "mov w4, #1; 1: ldaxr w5, [x0]; stxr w3, w4, [x0]; cbnz w3, 1b; cbnz w5, 1b",
             "stlr wzr, [x0]"),
    Spinlock("test-ldaxr",
             "mov w4, #1; 1: ldaxr w5, [x0]; cbnz w5, 1b; stxr w3, w4, [x0]; cbnz w3, 1b",
             "stlr wzr, [x0]"),
)
ARM = (
    Spinlock("ldrex",
             "mov r4, #1; 1: ldrex r5, [r0]; strex r3, r4, [r0]; orr r3, r3, r5; cmp r3, #0; bne 1b; dmb ish",
             "dmb ish; mov r4, #0; str r4, [r0]"),
    Spinlock("test-ldrex",
             "mov r4, #1; 1: ldrex r5, [r0]; cmp r5, #0; bne 1b; "
             "strex r3, r4, [r0]; cmp r3, #0; bne 1b; dmb ish",
             "dmb ish; mov r4, #0; str r4, [r0]"),
    Spinlock("test-ldaex",
             "mov r4, #1; 1: ldaex r5, [r0]; cmp r5, #0; bne 1b; strex r3, r4, [r0]; cmp r3, #0; bne 1b",
             "mov r4, #0; stl r4, [r0]"),
)
# fmt: on
SPINLOCKS = {"riscv64": RISCV, "riscv32": RISCV, "aarch64": AARCH64, "arm": ARM, "thumb": ARM}
