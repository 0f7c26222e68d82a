"""Which implementations a run puts to the test, and how a case file names one."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from cross.bundled import ALTERNATIVES as BUNDLED_ALTERNATIVES
from cross.bundled import bundled_for
from cross.calls.compilers import ALTERNATIVES as BUILTIN_ALTERNATIVES
from cross.calls.compilers import builtins_of
from cross.calls.implementation import Implementation
from cross.calls.listings import atomic_instructions
from cross.disassembly import Disassembly
from cross.errors import CannotTest
from cross.kernel.implementation import ALTERNATIVES as LINUX_ALTERNATIVES
from cross.kernel.implementation import linux_for
from cross.kernel.tree import open_tree
from cross.toolchain import Toolchain, find_toolchain
from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings

LEVELS = {"kernel": ("-O2", "-Os"), "builtins": ("-O0", "-O1", "-O2", "-O3", "-Os")}
"""Those at which each suite is tested. Linux cannot be built at any other."""
IMPLEMENTATION_KEYS = ("linux", "compiler", "level", "alternative")

disassembly_of = lru_cache(4)(Disassembly)


class Found(NamedTuple):
    implementations: list[Implementation]
    """Never empty. By compiler, GCC first; then by level; then by alternative, the oldest first."""
    missing: dict[str, str]
    """Why clang is not among them."""


def implementations(settings: Settings, arch: str, suite: str, levels: Sequence[str] = ("-O2",)) -> Found:
    """For the suite `kernel` or `builtins`: under the compiler that was chosen, or else under both."""
    tree = open_tree(settings.kernel, arch, settings.kernel_config) if settings.kernel and suite == "kernel" else None

    def under(choice: str) -> list[Implementation]:
        toolchain = _linking(find_toolchain(arch, choice))
        if tree:
            return linux_for(tree, toolchain, levels)
        if suite == "kernel":
            return [each for level in levels for each in bundled_for(toolchain, level, settings.headers)]
        return [each for level in levels for each in builtins_of(toolchain, level)]

    if chosen := settings.chosen_compiler(arch):
        return Found(under(chosen), {})
    with ThreadPoolExecutor() as threads:  # Configuring a tree takes each compiler a while.
        clang, found = threads.submit(under, "clang"), under("gcc")
    try:
        return Found(found + clang.result(), {})
    except CannotTest as error:
        return Found(found, {"clang": str(error)})


def find_implementation(
    settings: Settings, arch: str, suite: str, alternative: str, level: str = "-O2"
) -> Implementation:
    """One alternative, under the chosen compiler or else GCC. Raises CannotTest if the code under test lacks it."""
    found = implementations(settings.with_one_compiler(arch), arch, suite, [level]).implementations
    for implementation in found:
        if implementation.alternative == alternative:
            return implementation
    names = " or ".join(each.alternative for each in found)
    raise CannotTest(f"{found[0].origin} has no {alternative[:40]} alternative. Use {names}, or check --kernel.")


@lru_cache(4096)
def instructions_in(implementation: Implementation, elf: Path, symbol: str) -> tuple[str, ...]:
    """The atomic instructions of a function that it built, or none without objdump: values can still be judged."""
    with suppress(CannotTest):
        return atomic_instructions(implementation, disassembly_of(implementation.arch, elf), symbol)
    return ()


def tool_keys(implementation: Implementation) -> dict[str, str]:
    """The keys `linux` and `compiler` of a case file. `read_tools` reads them."""
    linux = {"linux": implementation.tools["linux"]} if "linux" in implementation.tools else {}
    return {**linux, "compiler": implementation.toolchain.family}


def read_tools(case: Table, settings: Settings, arch: str) -> Settings:
    """The settings with the case's compiler, unless --cc names another."""
    compiler = case.choice("compiler", ("gcc", "clang"), "gcc")
    if case.get("linux", str, "") and not settings.kernel:
        raise CannotTest("this case was seen on a Linux tree. Name one with --kernel TREE.")
    return settings.with_one_compiler(arch, compiler)


def implementation_keys(implementation: Implementation) -> dict[str, str]:
    """The IMPLEMENTATION_KEYS of a case file. `read_implementation` reads them."""
    return {**tool_keys(implementation), "level": implementation.level, "alternative": implementation.alternative}


def read_implementation(case: Table, settings: Settings, arch: str, suite: str) -> Implementation:
    """The one that the case names, except that --cc and --kernel say what is under test."""
    names = (
        {**BUNDLED_ALTERNATIVES[arch], **LINUX_ALTERNATIVES[arch]} if suite == "kernel" else BUILTIN_ALTERNATIVES[arch]
    )
    alternative = case.choice("alternative", names, next(iter(names)))
    level = case.choice("level", LEVELS[suite], "-O2")
    return find_implementation(read_tools(case, settings, arch), arch, suite, alternative, level)


@cache
def _linking(toolchain: Toolchain) -> Toolchain:
    """Clang is often installed without its linker."""
    try:
        toolchain.build({"empty.c": "void _start(void) {}\n"})
    except CannotTest as error:
        raise CannotTest(f"{toolchain} cannot link for {toolchain.arch}. Install lld, or check --cc. {error}") from None
    return toolchain
