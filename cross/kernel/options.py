"""The options of a .config, and those that Kconfig dropped or changed."""

import re
from typing import NamedTuple

SETTING = re.compile(r"^(?:# (CONFIG_\w+) is not set|(CONFIG_\w+)=(.*?))\s*$", re.MULTILINE)
PROBED = re.compile(
    r"CONFIG_((CC|AS|LD|TOOLCHAIN|TOOLS|RUSTC|PAHOLE)_|(GCC|CLANG|LLD|BINDGEN)\w*_VERSION|GCC\d+_|GCC_(ASM|NO|SUPPORTS)"
    r"|CLANG_SUPPORTS|RUST_IS_AVAILABLE)"
)
"""Kconfig finds these out about the tools. They are no choice of the user's."""
BEARS_ON_ATOMICS = re.compile(
    r"CONFIG_(SMP|CPU_(32)?V\d\w*|THUMB2_KERNEL|ARM_LPAE|ARM64_\w*(LSE|LDAPR)\w*|RISCV_ISA_Z(A\w+|BB|BKB)"
    r"|RISCV_ALTERNATIVE|\w*(ATOMIC64|CMPXCHG)\w*|PREEMPT(_COUNT|_RT)?|ARM_(DMA_MEM_BUFFERABLE|HEAVY_MB))$"
)


class Change(NamedTuple):
    option: str
    asked: str
    got: str

    def __str__(self) -> str:
        return f"{self.option}={self.asked} became {self.got}"

    @property
    def bears_on_atomics(self) -> bool:
        return bool(BEARS_ON_ATOMICS.match(self.option))


def changes(asked: str, got: str) -> list[Change]:
    """Between the texts of two .config files. Those that bear on atomics come first."""
    effective = _values(got)
    found = [Change(option, value, effective.get(option, "n")) for option, value in _values(asked).items()]
    changed = [each for each in found if each.asked != each.got and not PROBED.match(each.option)]
    return sorted(changed, key=lambda each: not each.bears_on_atomics)


def enabled_options(config: str) -> frozenset[str]:
    return frozenset(option for option, value in _values(config).items() if value == "y")


def _values(config: str) -> dict[str, str]:
    """The last setting of an option is the one that counts."""
    return {unset or option: "n" if unset else value for unset, option, value in SETTING.findall(config)}
