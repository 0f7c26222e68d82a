"""A C file that calls a tree's atomics, and needs only the tree and a folder in which it was prepared."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from cross.calls.standalone import StandAlone, masks_for
from cross.elf import Elf
from cross.guest import source_in

if TYPE_CHECKING:
    from cross.kernel.implementation import Linux

IRRELEVANT = re.compile(
    r"-(nostdinc|Qunused|fno-(PIE|common|asynchronous-unwind|unwind|omit-frame|optimize-sibling|stack-(check|clash)"
    r"|allow-store|delete-null|dwarf2|ipa-sra|builtin-)|fshort-wchar|fconserve-stack|ftrivial-auto|fstrict-flex"
    r"|f(min-function-alignment|align-functions|integrated-as|unwind-tables|omit-frame|zero-|debug-)"
    r"|enable-trivial|mlittle-endian|mno-save-restore|mno-riscv-attribute|Wa,-mno-arch-attr|DKASAN)"
)
ARM64_ALTERNATIVE = """\
#include <asm/alternative-macros.h>
#define alternative_has_cap_likely(cap) {}
#define alternative_has_feature_likely alternative_has_cap_likely
"""
RISCV_ALTERNATIVE = """\
#include <linux/stringify.h>
#include <asm/alternative-macros.h>
#undef ALTERNATIVE
#define ALTERNATIVE(old, new, vendor, id, config) \\
\t".if " __stringify({}) \\
\t"\\n" new "\\n.else\\n" old "\\n.endif\\n"
"""
BIT_SPINLOCKS = """\
#include <asm/processor.h>
#include <linux/preempt.h>
#undef preempt_disable /* There is no current task. */
#undef preempt_enable
#define preempt_disable() barrier()
#define preempt_enable() barrier()
#include <linux/bit_spinlock.h>
"""


def linux_stand_alone(linux: "Linux", code: str) -> StandAlone:
    variables = {"LINUX": str(linux.tree.path), "BUILD": str(linux.prepared.build)}
    forced, flags = _flags(linux)
    parts = [
        "/* $LINUX is the tree, and $BUILD its folder after `make O=$BUILD prepare`. */\n",
        *(f"#include <{name}>\n" for name in forced),
        _alternative(linux),
        "#include <linux/atomic.h>\n#include <linux/bitops.h>\n",
        BIT_SPINLOCKS if "bit_spin" in code else "",
    ]
    wanted, assembly = linux.undefined_in(code), []
    for name, path in linux.support_units().items():
        unit = Elf(path.read_bytes())
        if name == "atomic64.c" and wanted & unit.defined:
            parts.append(source_in(__package__, name))
            flags += ["-I$LINUX", '-DKBUILD_MODNAME="test"']
        elif name.endswith(".S") and wanted & unit.defined:
            assembly.append(f"$LINUX/arch/arm/lib/{name}")
        else:
            continue
        wanted |= unit.undefined
    prelude = "".join(parts) + _surroundings(linux.support_units()["surroundings.c"], wanted)
    included = (word for name in (*forced, "asm/unified.h") if "types" not in name for word in ("-include", name))
    return StandAlone(
        linux.toolchain,
        prelude + masks_for(prelude, code),
        tuple(flags),
        variables=variables,
        assembly=tuple(assembly),
        assembly_flags=("-D__ASSEMBLY__", *included),
    )


def _flags(linux: "Linux") -> tuple[list[str], list[str]]:
    """The headers that kbuild includes in every file, and the flags that bear on atomics."""
    forced, flags, folders = [], [], []
    words = iter(linux.prepared.flags)
    for word in words:
        if word == "-include":
            forced.append(next(words).rpartition("/include/")[2])
        elif word.startswith("-I"):
            folder = word.replace(str(linux.prepared.source), "$LINUX").replace(str(linux.prepared.build), "$BUILD")
            if "/include" in folder:
                folders.append(folder)
        elif not IRRELEVANT.match(word):
            flags.append(word)
    # What a build inside the tree has left must not hide the generated headers.
    folders.sort(key=lambda folder: ("uapi" in folder, "$BUILD" not in folder))
    return [name for name in forced if "compiler-version" not in name], [linux.level, *flags, *folders]


def _alternative(linux: "Linux") -> str:
    """Chooses when the file is compiled what the kernel would choose at boot."""
    if linux.arch == "aarch64":
        choice = "((cap) == ARM64_HAS_LSE_ATOMICS)" if linux.needs else "0"
        return f"/* As on a CPU {'with' if linux.needs else 'without'} LSE. */\n{ARM64_ALTERNATIVE.format(choice)}"
    if not linux.needs:
        return ""
    names = sorted(linux.needs)
    choice = " || ".join(f"(id == RISCV_ISA_EXT_{name.upper()})" for name in names)
    return f"/* As on a CPU with {' and '.join(names)}. */\n{RISCV_ALTERNATIVE.format(f'vendor == 0 && ({choice})')}"


def _surroundings(unit: Path, wanted: Collection[str]) -> str:
    """Stand-ins for the parts of a running kernel that the code refers to."""
    elf = Elf(unit.read_bytes())
    lines = []
    for name in sorted(elf.defined.intersection(wanted) - {"alt_cb_patch_nops"}):
        size = elf.symbols[name][1]
        lines.append(f'asm(".weak {name}");\n' if name in elf.functions else f'asm(".comm {name}, {size}, 8");\n')
    return "".join(lines)
