"""The Debian packages that atomcheck uses, each with a command that shows it to be there."""

import shutil
from pathlib import Path

from cross.toolchain import TARGETS

CLANG = "19"
"""The oldest that assembles every row. Debian 12, Debian 13 and Ubuntu 24.04 all have it."""

PACKAGES: dict[str, dict[str, tuple[str, ...]]] = {
    "run": {
        "qemu-user": ("qemu-riscv64", "qemu-riscv64-static"),
        **{target.package: (f"{target.gcc_triple}-gcc",) for target in TARGETS.values()},
    },
    "clang": {f"clang-{CLANG}": (f"clang-{CLANG}",), f"lld-{CLANG}": (f"ld.lld-{CLANG}",)},
    "kernel": {
        **{name: (name,) for name in ("make", "gcc", "flex", "bison", "bc")},
        "libc6-dev": ("/usr/include/stdio.h",),
    },
    "browser": {"chromium": ("chromium",), "chromium-driver": ("chromedriver",)},
}


def missing_packages(*groups: str) -> list[str]:
    wanted = {package: signs for group in groups for package, signs in PACKAGES[group].items()}
    return [package for package, signs in wanted.items() if not any(map(_present, signs))]


def _present(sign: str) -> bool:
    return Path(sign).exists() if sign.startswith("/") else shutil.which(sign) is not None
