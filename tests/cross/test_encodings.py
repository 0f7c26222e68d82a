"""Every row's encoding, held against Clang's."""

from random import Random

import pytest

from cross.assembly import encoded, source
from cross.elf import Elf
from cross.errors import CannotTest, ToolMissing
from cross.toolchain import find_toolchain
from model.isa import ISAS
from model.isa.syntax import show
from model.strategies.builder import Builder, Dice

# Clang 19 has these behind a flag, which wants the version of the extension too.
EXPERIMENTAL = [
    ["-march=rv{}g_zacas_zabha_zawrs_zalasr"],
    *(["-menable-experimental-extensions", f"-march=rv{{}}g_zacas1p0_zabha_zawrs_zalasr{v}"] for v in ("0p1", "0p9")),
]


def assembled_by_clang(isa, lines):
    try:
        clang = find_toolchain(isa.arch, "clang")
    except CannotTest as missing:
        raise ToolMissing(str(missing)) from None
    if isa.arch == "aarch64":
        lines = [".arch armv8.4-a+lse128+rcpc3", *lines]
    errors = []
    for flags in EXPERIMENTAL if isa.arch.startswith("riscv") else [[]]:
        try:
            elf = clang.link({"rows.s": source(isa, lines)}, [flag.format(8 * isa.register_size) for flag in flags])
            return Elf(elf).section(".text")
        except CannotTest as error:
            errors.append(str(error)[:2000])
    pytest.fail("\n".join(errors))


@pytest.mark.parametrize("isa", ISAS.values(), ids=ISAS)
def test_every_variant_encodes_as_clang_does(isa):
    random = Random(1)
    samples = [Builder(isa).add(variant, Dice(random.randbytes(4))) for variant in isa.under_test for _ in range(12)]
    code = assembled_by_clang(isa, list(map(show, samples)))
    assert len(code) == 4 * len(samples)
    theirs = [code[at : at + 4].hex() for at in range(0, len(code), 4)]
    assert [(show(each), encoded(isa, each).hex()) for each in samples] == list(
        zip(map(show, samples), theirs, strict=True)
    )
