"""Short patterns around one variant. A program is a few of them in a row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

from model.isa.operands import Role
from model.isa.program import Instruction
from model.isa.rows import Isa, Kind, Variant, unrestricted
from model.isa.syntax import parse_program
from model.strategies.builder import Builder, Cell, Dice

LR, SC = Kind.LOAD_RESERVED, Kind.STORE_CONDITIONAL


@dataclass(eq=False)
class Palette:
    """The variants that programs are drawn from."""

    isa: Isa
    chosen: tuple[Variant, ...]
    runnable: tuple[Variant, ...]
    """Where partners come from when the chosen ones hold none: an SC needs an LR."""

    @cached_property
    def by_kind(self) -> dict[Kind, list[Variant]]:
        return _by_kind(self.chosen)

    @cached_property
    def partners(self) -> dict[Kind, list[Variant]]:
        exclusives = {variant.feature for variant in self.runnable if variant.kind is SC}
        return _by_kind(v for v in self.runnable if v.feature in exclusives) | self.by_kind

    @cached_property
    def plain(self) -> dict[Kind, list[Variant]]:
        drawn = (v for v in self.isa.variants if v.drawn and not v.feature and v.kind is not Kind.BRANCH)
        return _by_kind(drawn)


def _by_kind(variants: Iterable[Variant]) -> dict[Kind, list[Variant]]:
    found: dict[Kind, list[Variant]] = {}
    for variant in variants:
        found.setdefault(variant.kind, []).append(variant)
    return found


@dataclass
class Scene:
    """One idiom being played."""

    builder: Builder
    palette: Palette
    variant: Variant
    dice: Dice

    def pair(self, same_size: bool = True) -> tuple[Variant, Variant]:
        """A load-reserved and a store-conditional, of which the variant is one if it can be."""
        own = self.variant if self.variant.kind in (LR, SC) else self.any(SC)
        others = self.palette.partners[LR if own.kind is SC else SC]
        fitting = [other for other in others if (_shape(other) == _shape(own)) == same_size]
        other = self.dice.pick(fitting or others)
        return (other, own) if own.kind is SC else (own, other)

    def any(self, kind: Kind) -> Variant:
        return self.dice.pick(self.palette.partners.get(kind) or self.palette.plain[Kind.LOAD])

    def plain(self, kind: Kind) -> Variant:
        return self.dice.pick(self.palette.plain[kind])

    def add(self, variant: Variant, at: Cell | None = None, apart: Cell | None = None) -> None:
        self.builder.add(variant, self.dice, at, apart)

    def reserve(self, load: Variant, in_loop: bool = False) -> Cell:
        """Add an instruction whose base register lives on."""
        self.builder.add(load, self.dice, keeps_base=True, in_loop=in_loop)
        return self.builder.cells[-1]


def _shape(variant: Variant) -> tuple[int, int]:
    """Arm wants not only the same size on both sides, but the same number of registers."""
    return variant.size, variant.element_size


def alone(scene: Scene) -> None:
    scene.add(scene.variant)


def repeated(scene: Scene) -> None:
    """A compare-and-swap that missed has loaded the value that makes it hit."""
    scene.reserve(scene.variant)
    scene.builder.append(scene.builder.instructions[-1])


def paired(scene: Scene) -> None:
    load, store = scene.pair()
    scene.add(store, at=scene.reserve(load))


def retry_loop(scene: Scene) -> None:
    builder, (load, store) = scene.builder, scene.pair()
    top = len(builder.instructions)
    cell = scene.reserve(load, in_loop=True)
    if scene.dice.one_in(2):
        builder.add(scene.plain(Kind.ARITHMETIC), scene.dice, in_loop=True)
    operand, status = next(builder.add(store, scene.dice, cell, in_loop=True).operands(Role.STATUS))
    retry = parse_program(builder.isa, "1: " + builder.isa.retry.format(status=operand.domain.show(status)))
    for each in retry.instructions:
        builder.append(
            Instruction(each.variant, tuple(top if o.role is Role.TARGET else v for o, v in each.operands()))
        )


def other_size(scene: Scene) -> None:
    load, store = scene.pair(same_size=False)
    scene.add(store, at=scene.reserve(load))


def other_address(scene: Scene) -> None:
    load, store = scene.pair()
    scene.add(store, apart=scene.reserve(load))


def stored_twice(scene: Scene) -> None:
    load, store = scene.pair()
    cell = scene.reserve(load)
    if scene.dice.one_in(3):
        scene.add(store, apart=cell)
    else:
        scene.add(store, at=cell)
    scene.add(store, at=cell)


def reserved_twice(scene: Scene) -> None:
    load, store = scene.pair()
    cell = scene.reserve(load)
    scene.add(scene.any(LR))
    scene.add(store, at=cell)


def store_between(scene: Scene) -> None:
    load, store = scene.pair()
    cell = scene.reserve(load)
    scene.add(scene.plain(Kind.STORE), at=cell)
    scene.add(store, at=cell)


def control_between(scene: Scene) -> None:
    load, store = scene.pair()
    cell = scene.reserve(load)
    scene.add(scene.any(Kind.RESERVATION) if scene.variant.access else scene.variant)
    scene.add(store, at=cell)


def aliased(scene: Scene) -> None:
    """An implementation that writes its result too early goes wrong in one of these two."""
    scene.builder.add_aliased(scene.variant, with_base=False)
    scene.builder.add_aliased(scene.variant, with_base=True)


def restricted(scene: Scene) -> None:
    scene.builder.add_restricted(scene.variant, scene.dice)


Idiom = Callable[[Scene], None]
IDIOMS: dict[Kind, tuple[Idiom, ...]] = {
    Kind.COMPARE_AND_SWAP: (alone, repeated),
    LR: (alone, retry_loop, other_size),
    SC: (
        paired,
        retry_loop,
        alone,
        other_size,
        other_address,
        stored_twice,
        reserved_twice,
        store_between,
        control_between,
    ),
    Kind.RESERVATION: (alone, control_between),
}


def idioms_of(variant: Variant) -> tuple[Idiom, ...]:
    """Those that may stand anywhere in a program."""
    return IDIOMS.get(variant.kind, (alone,))


@cache
def all_idioms_of(isa: Isa, variant: Variant) -> tuple[Idiom, ...]:
    """With those that may only start a program."""
    idioms = idioms_of(variant) + (aliased,) * (variant.kind in (Kind.UPDATE, Kind.COMPARE_AND_SWAP))
    if variant.restriction is not unrestricted:
        trial = Builder(isa)
        trial.add_restricted(variant, Dice())
        idioms += (restricted,) * bool(trial.instructions[0].restriction)
    return idioms
