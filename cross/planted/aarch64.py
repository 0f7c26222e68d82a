"""Planted faults for AArch64."""

from cross.planted.fault import (
    ENDLESS,
    MISALIGNED,
    NEIGHBOUR,
    OTHER_REGISTER,
    READ_ONLY,
    UNRESERVED,
    WRONG_EXTENSION,
    WRONG_MEMORY,
    WRONG_RESULT,
    Fault,
)

# fmt: off
AARCH64 = (
    Fault("aarch64", "ldsmaxab", "compares unsigned", "ldumaxab {s}, {t}, [{n}]", WRONG_MEMORY),
    Fault("aarch64", "stuminlh", "compares signed", "stsminlh {s}, [{n}]", WRONG_MEMORY),
    Fault("aarch64", "ldclrl.x", "does not invert", "mvn {x}, {s}; {op} {x}, {t}, [{n}]", WRONG_MEMORY),
    Fault("aarch64", "ldaddalh", "sign-extends", "{it}; sxth {t}, {t}", WRONG_EXTENSION),
    Fault("aarch64", "swpa.w", "keeps the upper half of Xt", "{op} {s}, {Wx}, [{n}]; bfxil {Xt}, {x}, #0, #32",
          WRONG_EXTENSION),
    Fault("aarch64", "ldsetb", "sets bits of a halfword",
          "ldrb {Wx}, [{n}, #1]; orr {Wx}, {Wx}, {s}, lsr #8; strb {Wx}, [{n}, #1]; {it}", NEIGHBOUR),
    Fault("aarch64", "ldeor.x", "sets the flags", "{it}; cmp {t}, xzr", "changed the flags"),
    Fault("aarch64", "swpal*", "writes SP for the zero register", "{op} {s}, {Wx}, [{n}]; mov sp, {x}", OTHER_REGISTER,
          lambda o: o["t"] == "wzr"),
    Fault("aarch64", "ldadd*", "misplaces an address in SP", "add {x}, sp, #16; {op} {s}, {t}, [{x}]", NEIGHBOUR,
          lambda o: o["n"] == "sp"),
    Fault("aarch64", "casa.w", "stores on a miss", "swpa {t}, {s}, [{n}]", WRONG_MEMORY),
    Fault("aarch64", "caslb", "compares the upper bits too", "lsr {Wx}, {s}, #8; cbz {Wx}, 8f;"
          "ldsetb wzr, {s}, [{n}]; b 9f; 8:; {it}; 9:", WRONG_MEMORY),
    Fault("aarch64", "casal.x", "needs no write permission on a miss",
          "ldar {x}, [{n}]; eor {y}, {x}, {s}; cbnz {y}, 9f; stlr {t}, [{n}]; 9:; mov {s}, {x}", READ_ONLY),
    Fault("aarch64", "caspa.x", "returns its halves swapped", "{it}; mov {x}, {s}; mov {s}, {s2}; mov {s2}, {x}",
          WRONG_RESULT),
    Fault("aarch64", "caspl.w", "compares one half", "ldr {s2}, [{n}, #4]; {it}", WRONG_MEMORY,
          lambda o: o["s"] != o["t"] and o["s2"][1:] != o["n"][1:]),
    Fault("aarch64", "caspal.x", "accepts an odd pair", "nop", "did not trap",
          lambda o: int(o["s"][1:]) % 2 + int(o["t"][1:]) % 2 > 0),
    Fault("aarch64", "ldaxp.w", "swaps its halves", "{op} {t2}, {t}, [{n}]", WRONG_RESULT),
    Fault("aarch64", "stxp.x", "swaps its halves", "{op} {s}, {t2}, {t}, [{n}]", WRONG_MEMORY),
    Fault("aarch64", "clrex", "does nothing", "nop", f"{UNRESERVED} after clrex"),
    Fault("aarch64", "stlxrh", "never succeeds", "clrex; {it}", ENDLESS),
    Fault("aarch64", "stxr.x", "leaves the monitor", "{it}; ldxr xzr, [{n}]", f"{UNRESERVED} after a store-exclusive"),
    Fault("aarch64", "stlrh", "stores a word", "str {t}, [{n}]", NEIGHBOUR),
    Fault("aarch64", "ldxr.w", "rounds its address down", "mov {x}, {n}; and {x}, {x}, #-4; {op} {t}, [{x}]", MISALIGNED),
    Fault("aarch64", "ldar.x", "runs misaligned", "ldr {t}, [{n}]", MISALIGNED),
    Fault("aarch64", "ldapursb.w", "extends to 64 bits", "{op} {Xt}, [{n}, #{offset}]", WRONG_EXTENSION),
    Fault("aarch64", "stlur.w", "drops a negative offset", "{op} {t}, [{n}]", NEIGHBOUR, lambda o: "-" in o["offset"]),
    Fault("aarch64", "ldsetpa", "swaps its halves", "{op} {t2}, {t}, [{n}]", WRONG_MEMORY),
)
# fmt: on
