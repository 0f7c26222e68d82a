"""Which implementations a run puts to the test, and how a case file names one."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

from cross.bundled import bundled_for
from cross.calls.compilers import builtins_of
from cross.calls.implementation import Implementation
from cross.errors import CannotTest
from cross.kernel.implementation import linux_for
from cross.kernel.tree import open_tree
from cross.toolchain import Toolchain, find_toolchain
from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings

LEVELS = {"kernel": ("-O2", "-Os"), "builtins": ("-O0", "-O1", "-O2", "-O3", "-Os")}
"""Those at which each suite is tested. Linux cannot be built at any other."""


class Found(NamedTuple):
    implementations: list[Implementation]
    """Never empty. By compiler, GCC first; then by level; then by alternative, the oldest first."""
    missing: dict[str, str]
    """Why clang is not among them."""


def implementations(settings: Settings, arch: str, suite: str, levels: Sequence[str] = ("-O2",)) -> Found:
    """For the suite `kernel` or `builtins`: under the compiler that was chosen, or else under both."""
    tree = open_tree(settings.kernel, arch, settings.kernel_config) if settings.kernel and suite == "kernel" else None

    def under(choice: str) -> list[Implementation] | CannotTest:
        try:
            toolchain = _linking(find_toolchain(arch, choice))
            if tree:
                return linux_for(tree, toolchain, levels)
            if suite == "kernel":
                return [each for level in levels for each in bundled_for(toolchain, level, settings.headers)]
            return [each for level in levels for each in builtins_of(toolchain, level)]
        except CannotTest as error:
            return error

    chosen = settings.chosen_compiler(arch)
    choices = [chosen] if chosen else ["gcc", "clang"]
    with ThreadPoolExecutor() as threads:  # Configuring a tree takes each compiler a while.
        results = dict(zip(choices, threads.map(under, choices), strict=True))
    found = [each for result in results.values() if isinstance(result, list) for each in result]
    errors = {choice: result for choice, result in results.items() if isinstance(result, CannotTest)}
    if choices[0] in errors:
        raise errors[choices[0]]
    return Found(found, {choice: str(error) for choice, error in errors.items()})


def case_heading(suite: str, implementation: Implementation) -> dict[str, str]:
    return {
        "arch": implementation.arch,
        "suite": suite,
        **({"linux": implementation.tools["linux"]} if "linux" in implementation.tools else {}),
        "compiler": implementation.toolchain.family,
        "level": implementation.level,
        "alternative": implementation.alternative,
    }


def compiler_of(case: Table) -> str:
    return case.choice("compiler", ("gcc", "clang"), "gcc")


def require_tree(case: Table, settings: Settings) -> None:
    if case.get("linux", str, "") and not settings.kernel:
        raise CannotTest("this case was seen on a Linux tree. Name one with --kernel TREE.")


@cache
def _linking(toolchain: Toolchain) -> Toolchain:
    """Clang is often installed without its linker."""
    try:
        toolchain.build({"empty.c": "void _start(void) {}\n"})
    except CannotTest as error:
        raise CannotTest(f"{toolchain} cannot link for {toolchain.arch}. Install lld, or check --cc. {error}") from None
    return toolchain
