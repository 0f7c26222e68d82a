"""The shapes of AArch64's read-modify-write and exclusive rows: syntax, encoding and meaning of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from model.bits import Combine, mask
from model.isa.aarch64 import rules
from model.isa.aarch64.operands import BASE, ZR, base_address, data
from model.isa.arm_addressing import Addressing
from model.isa.arm_common import must_be_aligned
from model.isa.freedoms import ARM
from model.isa.hart import ACQUIRE, ACQUIRE_RELEASE, RELAXED, RELEASE, Access, Hart
from model.isa.operands import Operand, Role
from model.isa.rows import Feature, Isa, Kind, Variant, unrestricted

ARMV8 = Feature("Armv8", f"{ARM}, A64 base instructions")
LSE = Feature("LSE", f"{ARM}, FEAT_LSE", ".arch armv8.1-a")
LSE128 = Feature("LSE128", f"{ARM}, FEAT_LSE128", ".arch armv8.1-a+lse128")

ORDERS = {"": RELAXED, "a": ACQUIRE, "l": RELEASE, "al": ACQUIRE_RELEASE}
AT_BASE = Addressing.BASE.value


@dataclass(frozen=True)
class Size:
    bytes: int
    letter: str
    """Ends the mnemonic."""
    suffix: str
    """Ends the variant's name, where the mnemonic does not tell the size."""

    @property
    def bits(self) -> int:
        return self.bytes.bit_length() - 1 << 30


WORDS = (Size(4, "", ".w"), Size(8, "", ".x"))
SIZES = (*WORDS, Size(1, "b", ""), Size(2, "h", ""))


def get_pair(hart: Hart, low: int, high: int, access: Access) -> int:
    half = access.size // 2
    return hart.get(low) & mask(half) | (hart.get(high) & mask(half)) << 8 * half


def set_pair(hart: Hart, low: int, high: int, access: Access, value: int) -> None:
    half = access.size // 2
    hart.set(low, value & mask(half))
    hart.set(high, value >> 8 * half)


@dataclass(frozen=True)
class Lse:
    """SWP and LD<op>. ST<op> is LD<op> into the zero register."""

    name: str
    o3_opc: int
    combine: Combine
    feature: Feature = LSE

    def execute(self, access: Access, hart: Hart, s: int, t: int, n: int) -> None:
        hart.set(t, hart.update(base_address(hart, n), access, self.combine, hart.get(s)))

    def execute_without_result(self, access: Access, hart: Hart, s: int, n: int) -> None:
        self.execute(access, hart, s, ZR, n)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        for size, (letters, order) in product(SIZES, ORDERS.items()):
            access = Access(size.bytes, order, rules.atomic_alignment)
            s, t = data("s", Role.SOURCE, size.bytes), data("t", Role.RESULT, size.bytes)
            opcode = 0x38200000 | size.bits | order.acquire << 23 | order.release << 22 | self.o3_opc << 12
            mnemonic = self.name + letters + size.letter
            syntax, execute = f"{mnemonic} {{s}}, {{t}}, {AT_BASE}", partial(self.execute, access)
            variant = Variant(
                syntax, (s, t, BASE), execute, Kind.UPDATE, self.name, access, self.feature, opcode, size.suffix
            )
            yield variant
            if self.name.startswith("ld") and not order.acquire:
                yield replace(
                    variant,
                    syntax=f"st{mnemonic[2:]} {{s}}, {AT_BASE}",
                    operands=(s, BASE),
                    execute=partial(self.execute_without_result, access),
                    opcode=opcode | ZR,
                )


@dataclass(frozen=True)
class Lse128:
    name: str
    o3_opc: int
    combine: Combine
    feature: Feature = LSE128

    def execute(self, access: Access, hart: Hart, t: int, t2: int, n: int) -> None:
        old = hart.update(base_address(hart, n), access, self.combine, get_pair(hart, t, t2, access))
        set_pair(hart, t, t2, access, old)

    def variants(self, isa: Isa) -> Iterator[Variant]:
        operands = (data("t", Role.EXCHANGED, 8), replace(data("t2", Role.EXCHANGED, 8), bits="20:16"), BASE)
        for letters, order in ORDERS.items():
            access = Access(16, order, rules.atomic_alignment)
            yield Variant(
                f"{self.name}{letters} {{t}}, {{t2}}, {AT_BASE}",
                operands,
                partial(self.execute, access),
                Kind.UPDATE,
                self.name,
                access,
                self.feature,
                0x19200000 | order.acquire << 23 | order.release << 22 | self.o3_opc << 12,
                restriction=rules.two_real_registers,
            )


@dataclass(frozen=True)
class CompareAndSwap:
    name: str
    opcode: int
    pair: bool = False

    def execute(self, access: Access, hart: Hart, s: int, t: int, n: int) -> None:
        hart.set(s, hart.compare_and_swap(base_address(hart, n), access, hart.get(s), hart.get(t)))

    def execute_on_pairs(self, access: Access, hart: Hart, s: int, t: int, n: int) -> None:
        expected, new = get_pair(hart, s, s + 1, access), get_pair(hart, t, t + 1, access)
        set_pair(hart, s, s + 1, access, hart.compare_and_swap(base_address(hart, n), access, expected, new))

    def variants(self, isa: Isa) -> Iterator[Variant]:
        registers = "{s}, {s+1}, {t}, {t+1}" if self.pair else "{s}, {t}"
        for size, (letters, order) in product(WORDS if self.pair else SIZES, ORDERS.items()):
            access = Access(size.bytes << self.pair, order, rules.atomic_alignment)
            size_bits = size.bits & 1 << 30 if self.pair else size.bits
            variant = Variant(
                f"{self.name}{letters}{size.letter} {registers}, {AT_BASE}",
                (data("s", Role.EXCHANGED, size.bytes, self.pair), data("t", Role.SOURCE, size.bytes, self.pair), BASE),
                partial(self.execute_on_pairs if self.pair else self.execute, access),
                Kind.COMPARE_AND_SWAP,
                self.name,
                access,
                LSE,
                self.opcode | size_bits | order.acquire << 22 | order.release << 15,
                size.suffix,
            )
            yield replace(variant, restriction=rules.even_pairs) if self.pair else variant


@dataclass(frozen=True)
class Exclusive:
    """A load-exclusive or a store-exclusive, of one register or of two."""

    name: str
    ordered: str
    """The name of the form that acquires or releases."""
    opcode: int
    pair: bool = False

    def load(self, access: Access, hart: Hart, t: int, n: int) -> None:
        hart.set(t, hart.load_reserved(base_address(hart, n), access))

    def load_pair(self, access: Access, hart: Hart, t: int, t2: int, n: int) -> None:
        set_pair(hart, t, t2, access, hart.load_reserved(base_address(hart, n), access))

    def store(self, access: Access, hart: Hart, s: int, t: int, n: int) -> None:
        hart.set(s, hart.store_conditional(base_address(hart, n), access, hart.get(t)))

    def store_pair(self, access: Access, hart: Hart, s: int, t: int, t2: int, n: int) -> None:
        hart.set(s, hart.store_conditional(base_address(hart, n), access, get_pair(hart, t, t2, access)))

    def variants(self, isa: Isa) -> Iterator[Variant]:
        loads, names = self.name.startswith("ld"), ("t", "t2") if self.pair else ("t",)
        forms = ((self.name, RELAXED, 0), (self.ordered, ACQUIRE if loads else RELEASE, 1 << 15))
        for size, (mnemonic, order, o0) in product(WORDS if self.pair else SIZES, forms):
            # A load of two doublewords has an alignment check of its own, which no granule relaxes.
            misaligned = must_be_aligned if loads and self.pair and size.bytes == 8 else rules.atomic_alignment
            access = Access(size.bytes << self.pair, order, misaligned, pair=self.pair)
            execute: Callable[..., None]
            if loads:
                kind, execute = Kind.LOAD_RESERVED, self.load_pair if self.pair else self.load
                registers = [data(name, Role.RESULT, size.bytes) for name in names]
                restriction = rules.distinct_results if self.pair else unrestricted
            else:
                kind, execute = Kind.STORE_CONDITIONAL, self.store_pair if self.pair else self.store
                registers = [data("s", Role.STATUS, 4), *(data(name, Role.SOURCE, size.bytes) for name in names)]
                restriction = partial(rules.distinct_status, access.size)
            yield Variant(
                f"{mnemonic}{size.letter} {fields(registers)}, {AT_BASE}",
                (*registers, BASE),
                partial(execute, access),
                kind,
                self.name,
                access,
                ARMV8,
                self.opcode | size.bits | o0,
                size.suffix,
                restriction,
            )


def fields(registers: list[Operand]) -> str:
    return ", ".join(f"{{{each.name}}}" for each in registers)
