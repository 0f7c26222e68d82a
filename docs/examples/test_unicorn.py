"""Checks Unicorn, an emulator that lives in the same process: pip install unicorn; pytest test_unicorn.py

Unicorn 2.1.4 fails these tests. Hypothesis prints the smallest case that it finds for each.
"""

import unicorn
from hypothesis import given, settings
from unicorn import arm64_const, riscv_const

import atomcheck
from atomcheck import strategies

CODE = 0x10000
TARGETS = {
    "aarch64": (unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM, arm64_const, "UC_ARM64_REG_"),
    "riscv64": (unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV64, riscv_const, "UC_RISCV_REG_"),
}


def run_on_unicorn(case):
    arch, mode, constants, prefix = TARGETS[case.arch]
    numbers = {name: getattr(constants, prefix + name.upper()) for name in case.registers if name != "xzr"}
    emulator = unicorn.Uc(arch, mode)
    if case.arch == "aarch64":
        emulator.ctl_set_cpu_model(arm64_const.UC_CPU_ARM64_MAX)
    emulator.mem_map(CODE, 4096)
    emulator.mem_write(CODE, case.code)
    emulator.mem_map(case.address, len(case.memory))
    emulator.mem_write(case.address, case.memory)
    for name, number in numbers.items():
        emulator.reg_write(number, case.registers[name])
    emulator.emu_start(CODE, CODE + len(case.code), count=10_000)
    return atomcheck.Outcome(
        registers={name: emulator.reg_read(number) for name, number in numbers.items()},
        memory=emulator.mem_read(case.address, len(case.memory)),
    )


@settings(max_examples=500, deadline=None)
@given(strategies.cases("aarch64", extensions=["Armv8", "LSE", "LRCPC", "LRCPC2"]))
def test_aarch64(case):
    assert atomcheck.permits(case, run_on_unicorn(case))


@settings(max_examples=500, deadline=None)
@given(strategies.cases("riscv64", extensions=["I", "Zaamo", "Zalrsc"]))
def test_riscv64(case):
    assert atomcheck.permits(case, run_on_unicorn(case))
