"""The shapes of Linux's user helpers, which do the atomic work of programs that were built for Armv5.

A helper is a function at a fixed address. Its variant is a pseudo-instruction: the call, and then a few instructions
that give fixed values to the registers that the call leaves unspecified.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from model.isa.arm.operands import FLAGS, LR, REGISTERS, R
from model.isa.arm_common import NZCV, C, Z, must_be_aligned, plain_access, suffix_of
from model.isa.encoding import encoded, words_of
from model.isa.freedoms import Freedom
from model.isa.hart import RELEASE, Access, Hart, Trapped, Unconstrained
from model.isa.operands import Operand, Role, implied
from model.isa.rows import Feature, Isa, Kind, Variant
from model.isa.templates import match

KUSER = Feature("kuser", "Linux, Documentation/arch/arm/kernel_user_helpers.rst")
MISSING_HELPER = Freedom(
    "a kuser_cmpxchg that misses on a read-only page",
    ("traps", "completes"),
    f"{KUSER.manual}, which does not say whether it needs to write",
)
R0, R1, R2, R3, IP = 0, 1, 2, 3, 12

AFTER_CMPXCHG = (
    "sbc r3, r3, r3",  # 0 if C is set, and else -1.
    "subs lr, r0, #1",
    "sbc r0, r0, lr",  # 0 if it was 0, and else 1.
    "rsbs r3, r3, #0",  # 0 with Z and C set, or 1 with no flag set.
    "clrex",  # The helper may leave a reservation of its own.
)


def _operands(role: Role, **registers: int) -> tuple[Operand, ...]:
    return tuple(implied(name, role, REGISTERS, register) for name, register in registers.items())


def _call(isa: Isa, address: int, after: Sequence[str], cleared: Sequence[int]) -> Callable[..., list[int]]:
    """The expansion of a helper's variant."""
    call = (f"movw lr, #{address & 0xFFFF}", f"movt lr, #{address >> 16}", "blx lr")
    lines = (*call, *after, *(f"mov {R.show(each)}, #0" for each in cleared))

    @cache
    def expansion(*registers: int) -> list[int]:
        instructions = (match(isa, line) for line in lines)
        return list(words_of(isa, b"".join(encoded(isa, each) for each in instructions if each)))

    return expansion


@dataclass(frozen=True)
class HelperBarrier:
    name: str
    address: int

    def variants(self, isa: Isa) -> Iterator[Variant]:
        yield Variant(
            self.name,
            _operands(Role.RESULT, link=LR),
            self.execute,
            Kind.FENCE,
            self.name,
            feature=KUSER,
            suffix=suffix_of(isa),
            expansion=_call(isa, self.address, (), [LR]),
        )

    def execute(self, hart: Hart, lr: int) -> None:
        hart.fence("dmb ish")
        hart.set(lr, 0)


@dataclass(frozen=True)
class HelperCmpxchg:
    """r2 points at the target. r0 is the expected word and r1 the new one, or they point at such doublewords.

    The helper reports twice: r0 ends as 0 if it returned 0, r3 as 0 if it set C, and each as 1 otherwise.
    It is held to the order of Linux's weakest version: it releases, and a barrier follows if it has stored.
    """

    name: str
    address: int
    size: int

    @property
    def scratch(self) -> int:
        """What a call changes beside r0, r3, lr and the flags. For r1 that is in Linux's code, and not in its text."""
        return IP if self.size == 4 else R1

    @property
    def access(self) -> Access:
        return Access(self.size, RELEASE, must_be_aligned)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        if self.size == 4:
            values = _operands(Role.EXCHANGED, expected=R0) + _operands(Role.SOURCE, new=R1)
        else:
            values = _operands(Role.BASE, expected=R0, new=R1) + _operands(Role.RESULT, status=R0)
        results = _operands(Role.RESULT, carry=R3, scratch=self.scratch, link=LR, flags=FLAGS)
        yield Variant(
            self.name,
            _operands(Role.BASE, target=R2) + values + results,
            self.execute,
            Kind.HELPER_CALL,
            self.name,
            self.access,
            KUSER,
            suffix=suffix_of(isa),
            expansion=_call(isa, self.address, AFTER_CMPXCHG, [self.scratch, LR]),
        )

    def execute(self, hart: Hart, *implied_registers: int) -> None:
        with self._inside_the_call(hart):
            expected, new = self._argument(hart, R0), self._argument(hart, R1)
            stored = self._compare_and_swap(hart, hart.get(R2), expected, new)
        if stored:
            hart.fence("dmb ish")
        hart.set(R0, 0 if stored else 1)
        hart.set(R3, 0 if stored else 1)
        hart.set(FLAGS, hart.get(FLAGS) & ~NZCV | (Z | C if stored else 0))
        hart.set(self.scratch, 0)
        hart.set(LR, 0)
        hart.end_reservation("clrex")

    def _argument(self, hart: Hart, register: int) -> int:
        if self.size == 4:
            return hart.get(register)
        if hart.get(register) % 8:
            raise Unconstrained("a helper is given a misaligned pointer to one of its values")
        return hart.load(hart.get(register), plain_access(8))

    def _compare_and_swap(self, hart: Hart, address: int, expected: int, new: int) -> bool:
        try:
            return hart.compare_and_swap(address, self.access, expected, new) == expected
        except Trapped:
            if hart.load(address, self.access) == expected or hart.choose(MISSING_HELPER) == "traps":
                raise
            return False

    @contextmanager
    def _inside_the_call(self, hart: Hart) -> Iterator[None]:
        """At a trap, the registers that a helper may use are unspecified. That of doublewords does not use ip."""
        try:
            yield
        except Trapped:
            for register in (R3, LR, FLAGS, IP) if self.size == 4 else (R3, LR, FLAGS):
                hart.set_unknown(register)
            raise
