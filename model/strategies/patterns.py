"""Short patterns around one variant. A program is a few of them in a row."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

from model.isa.operands import Role
from model.isa.program import Instruction
from model.isa.rows import Isa, Kind, Variant, unrestricted
from model.isa.syntax import parse_program
from model.strategies.builder import Builder, Footprint, simplest
from model.strategies.values import one_in

LR, SC = Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL


class Selection:
    """The variants that programs are drawn from."""

    def __init__(self, isa: Isa, chosen: Sequence[Variant], runnable: Sequence[Variant]) -> None:
        self.isa, self.chosen, self.by_kind = isa, tuple(chosen), _by_kind(chosen)
        exclusives = {variant.feature for variant in runnable if variant.kind is SC}
        self.partners = _by_kind(each for each in runnable if each.feature in exclusives) | self.by_kind
        """Where a pattern finds its other instructions, even if none was chosen: an SC needs an LR."""
        self.plain = _by_kind(v for v in isa.variants if v.drawn and not v.feature and v.kind is not Kind.BRANCH)


def _by_kind(variants: Iterable[Variant]) -> dict[Kind, list[Variant]]:
    found: dict[Kind, list[Variant]] = {}
    for variant in variants:
        found.setdefault(variant.kind, []).append(variant)
    return found


def _any(builder: Builder, selection: Selection, kind: Kind) -> Variant:
    return builder.random.choice(selection.partners.get(kind) or selection.plain[Kind.LOAD])


def _pair(builder: Builder, selection: Selection, variant: Variant, same_size: bool = True) -> tuple[Variant, Variant]:
    """A load-reserved and a store-conditional, of which the variant is one if it can be."""
    own = variant if variant.kind in (LR, SC) else _any(builder, selection, SC)
    others = selection.partners[LR if own.kind is SC else SC]
    # Arm wants not only the same size on both sides, but the same number of registers.
    shape = own.size, own.element_size
    fitting = [other for other in others if ((other.size, other.element_size) == shape) == same_size]
    other = builder.random.choice(fitting or others)
    return (other, own) if own.kind is SC else (own, other)


def _reserve(builder: Builder, load: Variant, in_loop: bool = False) -> Footprint:
    """Add an instruction whose base register lives on."""
    builder.add(load, keeps_base=True, in_loop=in_loop)
    return builder.layout.footprints[-1]


def alone(builder: Builder, selection: Selection, variant: Variant) -> None:
    builder.add(variant)


def repeated(builder: Builder, selection: Selection, variant: Variant) -> None:
    """A compare-and-swap that missed has loaded the value that makes it hit."""
    _reserve(builder, variant)
    builder.append(builder.instructions[-1])


def paired(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant)
    builder.add(store, at=_reserve(builder, load))


def retry_loop(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant)
    top = len(builder.instructions)
    reserved = _reserve(builder, load, in_loop=True)
    if one_in(builder.random, 2):
        builder.add(builder.random.choice(selection.plain[Kind.ARITHMETIC]), in_loop=True)
    operand, status = next(builder.add(store, at=reserved, in_loop=True).operands(Role.STATUS))
    for each in _retry(builder.isa, operand.domain.show(status)):
        values = (top if operand.role is Role.TARGET else value for operand, value in each.operands())
        builder.append(Instruction(each.variant, tuple(values)))


@cache
def _retry(isa: Isa, status: str) -> tuple[Instruction, ...]:
    return parse_program(isa, "1: " + isa.retry.format(status=status)).instructions


def other_size(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant, same_size=False)
    builder.add(store, at=_reserve(builder, load))


def other_address(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant)
    builder.add(store, apart=_reserve(builder, load))


def stored_twice(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant)
    reserved = _reserve(builder, load)
    if one_in(builder.random, 3):
        builder.add(store, apart=reserved)
    else:
        builder.add(store, at=reserved)
    builder.add(store, at=reserved)


def reserved_twice(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant)
    reserved = _reserve(builder, load)
    builder.add(_any(builder, selection, LR))
    builder.add(store, at=reserved)


def store_between(builder: Builder, selection: Selection, variant: Variant) -> None:
    load, store = _pair(builder, selection, variant)
    reserved = _reserve(builder, load)
    builder.add(builder.random.choice(selection.plain[Kind.STORE]), at=reserved)
    builder.add(store, at=reserved)


def control_between(builder: Builder, selection: Selection, variant: Variant) -> None:
    """With an instruction that works on the reservation, such as CLREX, between the two."""
    if SC not in selection.partners:  # A CPU may have WRS and no pairs.
        builder.add(variant)
        return
    load, store = _pair(builder, selection, variant)
    reserved = _reserve(builder, load)
    builder.add(_any(builder, selection, Kind.RESERVATION) if variant.access else variant)
    builder.add(store, at=reserved)


def ordinary_then_drawn(builder: Builder, selection: Selection, variant: Variant) -> None:
    """Drawn registers often alias, so the variant first runs with registers of its own, through another pointer."""
    builder.append(simplest(builder.isa, variant))
    builder.add(variant, apart=builder.layout.footprints[0])


def aliased(builder: Builder, selection: Selection, variant: Variant) -> None:
    """The forms that implementations get wrong, by writing a result too early or by their shortcuts for zero."""
    builder.add_aliased(variant, with_base=False)
    builder.add_aliased(variant, with_base=True)
    builder.add_with_zero(variant)


def restricted(builder: Builder, selection: Selection, variant: Variant) -> None:
    """With operands that the manual reserves. It is a whole program, since anything may follow from it."""
    builder.add_restricted(variant)


Pattern = Callable[[Builder, Selection, Variant], None]
MISPAIRINGS = (other_size, other_address, stored_twice, reserved_twice, store_between, control_between)
PATTERNS: dict[Kind, tuple[Pattern, ...]] = {
    Kind.COMPARE_AND_SWAP: (alone, repeated),
    LR: (alone, retry_loop, other_size),
    SC: (paired, retry_loop, alone, *MISPAIRINGS),
    Kind.RESERVATION: (alone, control_between),
}


def patterns_of(variant: Variant) -> tuple[Pattern, ...]:
    """Those that may stand anywhere in a program."""
    return PATTERNS.get(variant.kind, (alone,))


def opening_pattern_of(variant: Variant) -> Pattern:
    """That of the variant's program in round 0."""
    first = patterns_of(variant)[0]
    return ordinary_then_drawn if first is alone and variant.access else first


@cache
def first_patterns_of(isa: Isa, variant: Variant) -> tuple[Pattern, ...]:
    """Those that may start a program."""
    patterns = patterns_of(variant)
    if variant.kind in (Kind.UPDATE, Kind.COMPARE_AND_SWAP):
        patterns += (aliased,)
    if variant.restriction is not unrestricted:
        builder = Builder(isa)
        builder.add_restricted(variant)
        if builder.instructions[0].restriction:
            patterns += (restricted,)
    return patterns
