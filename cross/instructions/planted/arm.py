"""Planted faults for 32-bit Arm."""

from cross.instructions.planted.fault import (
    ENDLESS,
    MISALIGNED,
    NEIGHBOUR,
    UNRESERVED,
    WRONG_EXTENSION,
    WRONG_MEMORY,
    WRONG_RESULT,
    Fault,
)

# fmt: off
ARM = (
    Fault("arm", "ldrexb", "sign-extends", "{it}; sxtb{cond} {t}, {t}", WRONG_EXTENSION),
    Fault("arm", "ldaexd", "swaps its halves",
          "{it}; mov {x}, {t}; mov{cond} {t}, {t2}; mov{cond} {t2}, {x}", WRONG_RESULT),
    Fault("arm", "stlh", "stores a word", "str{cond} {t}, [{n}]", NEIGHBOUR),
    Fault("arm", "clrex", "does nothing", "nop", f"{UNRESERVED} after clrex"),
    Fault("arm", "strexd", "never succeeds", "clrex; {it}", ENDLESS),
    Fault("arm", "lda", "runs misaligned", "ldr{cond} {t}, [{n}]", MISALIGNED),
    Fault("arm", "ldrex", "ignores its condition", "ldrex {t}, [{n}]", WRONG_RESULT),

    Fault("thumb", "ldrex.thumb", "ignores its offset", "ldrex {t}, [{n}]", WRONG_RESULT),
    Fault("thumb", "strexd.thumb", "swaps its halves", "strexd {d}, {t2}, {t}, [{n}]", WRONG_MEMORY),
    Fault("thumb", "stlexb.thumb", "sets the flags", "{it}; cmp {d}, #0", "changed the flags"),
    Fault("thumb", "strexh.thumb", "leaves the monitor",
          "{it}; ldrexh {x}, [{n}]", f"{UNRESERVED} after a store-exclusive"),
)
# fmt: on
