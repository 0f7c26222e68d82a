"""Having a tree's own build system configure it, in the cache, and say how it compiles."""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from cross.cache import cached
from cross.errors import CannotTest
from cross.kernel.tree import BUILD_PRODUCTS, Tree, enabled_options
from cross.toolchain import TARGETS, Toolchain

HOST_TOOLS = ("make", "gcc", "flex", "bison", "bc")
COMMAND_FILE = "scripts/mod/.empty.o.cmd"
"""Where kbuild records how it compiled an empty C file."""
NEEDED_FILES = (COMMAND_FILE, "include/generated/asm-offsets.h")
# Instrumentation needs a running kernel, and warnings and debug information only cost time.
UNWANTED = re.compile(
    r"-(W(?!a,)|g|O|pg$|c$|fstack-protector|mstack-protector|f(no-)?sanitize|fasan|fplugin|flto|fsplit-lto"
    r"|fpatchable|fprofile|ftest-coverage|mfentry|mrecord-mcount|mbranch-protection|msign-return|-param"
    r"|fmacro-prefix-map|frandomize-layout|D_*KBUILD_)"
)
LAST_LINES = 15


@dataclass(frozen=True)
class Prepared:
    folder: Path
    flags: tuple[str, ...]
    """As the kernel's own C files get them, but for the optimisation level."""
    options: frozenset[str]

    @property
    def source(self) -> Path:
        return self.folder / "source"

    @property
    def build(self) -> Path:
        return self.folder / "build"


@cache
def prepare(tree: Tree, toolchain: Toolchain) -> Prepared:
    key = (tree.path, tree.build_state, tree.config, toolchain)
    folder = cached("kernel", key, lambda path: _configure(tree, toolchain, path))
    options = enabled_options((folder / "build/.config").read_text("utf-8", errors="replace"))
    for option in ("CONFIG_CPU_BIG_ENDIAN", "CONFIG_CPU_V7M"):
        if option in options:
            raise CannotTest(f"{tree.configuration} sets {option}, which the guests cannot run. Turn it off.")
    return Prepared(folder, _flags(folder), options)


def _configure(tree: Tree, toolchain: Toolchain, folder: Path) -> None:
    if missing := [tool for tool in HOST_TOOLS if not shutil.which(tool)]:
        names = " ".join(missing)
        raise CannotTest(f"configuring a Linux tree needs {names}. Install with `sudo apt-get install {names}`.")
    build = folder / "build"
    build.mkdir(parents=True)
    _mirror(tree.path, folder / "source", [("include",), ("arch", tree.port.folder, "include")])
    if tree.config_file:
        (build / ".config").write_text(tree.config, encoding="utf-8")

    driver = toolchain.command[0]
    prefix = re.fullmatch(r"(.*-)gcc(-[\d.]+)?", driver)
    variables = {
        "O": build,
        "ARCH": tree.port.folder,
        "CC": driver,
        "CROSS_COMPILE": prefix[1] if prefix else f"{TARGETS[tree.arch].gcc_triple}-",
    }
    # Variables such as KBUILD_OUTPUT and KCONFIG_CONFIG would send kbuild to the user's own files.
    environment = {name: os.environ[name] for name in ("PATH", "LD_LIBRARY_PATH", "TMPDIR") if name in os.environ}
    make = ["make", "-s", "-k", "-j2", *(f"{name}={value}" for name, value in variables.items())]
    # An error that leaves these files behind, such as an edited generated header, is no obstacle.
    for target, products in (
        ("olddefconfig" if tree.config_file else tree.port.defconfig, (".config",)),
        ("prepare0", NEEDED_FILES),
    ):
        done = subprocess.run(
            [*make, target],
            cwd=folder / "source",
            env={**environment, "LC_ALL": "C", "PYTHONDONTWRITEBYTECODE": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
        if not all((build / product).exists() for product in products):
            output = done.stdout.replace(str(folder / "source"), str(tree.path)).splitlines()
            shown = [line for line in output if "error" in line.lower()][:LAST_LINES] or output[-LAST_LINES:]
            raise CannotTest(
                "\n".join([f"{tree.path}: `make {target}` failed for {tree.arch} with {toolchain}:", *shown])
            )
    # The folder is about to be renamed.
    command = build / COMMAND_FILE
    command.write_text(command.read_text().replace(str(folder), ".."))
    # Every run checks the folder against its seal, and these thousands of empty files serve only make.
    shutil.rmtree(build / "include/config", ignore_errors=True)


def _mirror(original: Path, copy: Path, opened: list[tuple[str, ...]]) -> None:
    """Links to all but what a build inside the tree has left, at which kbuild would refuse to go on."""
    copy.mkdir()
    for entry in original.iterdir():
        if inner := [path[1:] for path in opened if path[:1] == (entry.name,)]:
            _mirror(entry, copy / entry.name, inner)
        elif entry.name not in BUILD_PRODUCTS and not entry.name.startswith("."):
            (copy / entry.name).symlink_to(entry)


def _flags(folder: Path) -> tuple[str, ...]:
    line = (folder / "build" / COMMAND_FILE).read_text().partition("\n")[0]
    words = iter(shlex.split(line.partition(":=")[2].partition(" -o ")[0])[1:])

    def absolute(path: str) -> str:
        return os.path.normpath(folder / "build" / path)

    flags = []
    for word in words:
        if word in ("--param", "-mllvm"):
            next(words)
        elif word in ("-I", "-include", "-isystem"):
            flags += [word, absolute(next(words))]
        elif word.startswith("-I"):
            flags.append(f"-I{absolute(word[2:])}")
        elif not UNWANTED.match(word):
            flags.append(word)
    return tuple(flags)
