"""A C file that calls a tree's atomics, and needs only the tree and a folder in which it was prepared."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from cross.abi import ABIS
from cross.elf import Elf
from cross.guest import source_in
from cross.standalone import StandAlone, masks_for

if TYPE_CHECKING:
    from cross.kernel.implementation import Linux

SURROUNDINGS = "surroundings.c"
IRRELEVANT = re.compile(
    r"-(nostdinc|Qunused|fno-(PIE|common|asynchronous-unwind|unwind|omit-frame|optimize-sibling|stack-(check|clash)"
    r"|allow-store|delete-null|dwarf2|ipa-sra|builtin-)|fshort-wchar|fconserve-stack|ftrivial-auto|fstrict-flex"
    r"|f(min-function-alignment|align-functions|integrated-as|unwind-tables|omit-frame|zero-|debug-)"
    r"|fno-var-tracking|femit-struct-debug"
    r"|enable-trivial|mlittle-endian|mno-save-restore|mno-riscv-attribute|Wa,-mno-arch-attr|DKASAN)"
)
ARM64_BRANCHES = """\
#include <asm/alternative-macros.h>
#define alternative_has_cap_likely(cap) {}
#define alternative_has_feature_likely alternative_has_cap_likely
"""
ALTERNATIVE = """\
#undef ALTERNATIVE
#define ALTERNATIVE(old, new, {}, ...) ".if " \\
\t__stringify({}) \\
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
    units = {name: Elf(unit.read_bytes()) for name, unit in linux.support_units().items() if isinstance(unit, Path)}
    for name in linux.support_units():
        # One that does not build is the fault to be shown.
        if name == SURROUNDINGS or (name in units and not wanted & units[name].defined):
            continue
        if name.endswith(".S"):
            assembly.append(f"$LINUX/arch/arm/lib/{name}")
        else:
            parts.append(source_in(__package__, name))
            flags += ["-I$LINUX", '-DKBUILD_MODNAME="test"']
        wanted |= units[name].undefined if name in units else set()
    if SURROUNDINGS in units:
        parts.append(_surroundings(linux.arch, units[SURROUNDINGS], wanted))
    prelude = "".join(parts)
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
            path = word.removeprefix("-I") or next(words)
            path = path.replace(str(linux.prepared.source), "$LINUX").replace(str(linux.prepared.build), "$BUILD")
            if "/include" in path:  # The others are those of the file that kbuild compiled.
                folders.append(f"-I{path}")
        elif not IRRELEVANT.match(word):
            flags.append(word)
    # What a build inside the tree has left must not hide the generated headers.
    folders.sort(key=lambda folder: ("uapi" in folder, "$BUILD" not in folder))
    return [name for name in forced if "compiler-version" not in name], [linux.level, *flags, *folders]


def _alternative(linux: "Linux") -> str:
    """Chooses when the file is compiled what the kernel would choose at boot."""
    names = sorted(linux.needs)
    if linux.arch == "aarch64" and not names:
        return f"/* As on a CPU without LSE. */\n{ARM64_BRANCHES.format(0)}"
    if not names:
        return ""
    if linux.arch == "aarch64":
        test = "cap == ARM64_HAS_LSE_ATOMICS"
        choice = ARM64_BRANCHES.format(f"({test})") + ALTERNATIVE.format("cap", test)
    else:
        test = " || ".join(f"(id == RISCV_ISA_EXT_{name.upper()})" for name in names)
        choice = "#include <asm/alternative-macros.h>\n" + ALTERNATIVE.format("vendor, id", f"!vendor && ({test})")
    return f"/* As on a CPU with {' and '.join(names)}. */\n#include <linux/stringify.h>\n{choice}"


def _surroundings(arch: str, elf: Elf, wanted: Collection[str]) -> str:
    """Stand-ins for the parts of a running kernel that the code refers to."""
    lines = []
    for name in sorted(elf.defined.intersection(wanted) - {"alt_cb_patch_nops"}):
        if name in elf.functions:
            lines.append(f'asm(".text; .globl {name}; .type {name}, %function; {name}: {ABIS[arch].ret}");\n')
        else:
            lines.append(f'asm(".comm {name}, {elf.symbols[name][1]}, 8");\n')
    return "".join(lines)
