"""Having a tree's own build system configure it, in the cache, and say how it compiles."""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from cross.cache import cached
from cross.calls.implementation import QUIET
from cross.calls.messages import file_of, first_error
from cross.errors import CannotTest
from cross.kernel.options import Change, changes, enabled_options
from cross.kernel.tree import ATOMICS, BUILD_PRODUCTS, Tree
from cross.toolchain import TARGETS, Toolchain

HOST_TOOLS = ("make", "gcc", "flex", "bison", "bc")
COMMAND_FILE = "scripts/mod/.empty.o.cmd"
"""Where kbuild records how it compiled an empty C file."""
NEEDED_FILES = (COMMAND_FILE, "include/generated/asm-offsets.h")
# Instrumentation needs a running kernel, and warnings and debug information only cost time.
UNWANTED = re.compile(
    r"-(W(?!a,)|w$|g|O|pg$|c$|fstack-protector|mstack-protector|f(no-)?sanitize|fasan|fplugin|flto|fsplit-lto"
    r"|fpatchable|fprofile|ftest-coverage|mfentry|mrecord-mcount|mbranch-protection|msign-return|-param"
    r"|fmacro-prefix-map|frandomize-layout|D_*KBUILD_)"
)
LAST_LINES = 15
BREAKAGE = "broken"


@dataclass(frozen=True)
class Prepared:
    """A tree after `make prepare`, in a folder of the cache."""

    folder: Path
    flags: tuple[str, ...]
    """As the kernel's own C files get them, but for the optimisation level."""
    options: frozenset[str]
    changes: tuple[Change, ...]
    """How the configuration differs from the user's."""
    broken: str
    """The error in an atomics header at which kbuild stopped, if it did."""

    @property
    def source(self) -> Path:
        return self.folder / "source"

    @property
    def build(self) -> Path:
        return self.folder / "build"


@cache
def prepare(tree: Tree, toolchain: Toolchain) -> Prepared:
    key = (tree.path, tree.build_state, tree.config, toolchain)
    folder = cached("kernel", key, partial(_configure, tree, toolchain), partial(_may_be_mended, tree))
    config = (folder / "build/.config").read_text("utf-8", errors="replace")
    options = enabled_options(config)
    for option in ("CONFIG_CPU_BIG_ENDIAN", "CONFIG_CPU_V7M"):
        if option in options:
            raise CannotTest(f"{tree.configuration} sets {option}, which the guests cannot run. Turn it off.")
    return Prepared(folder, _flags(folder), options, tuple(changes(tree.config, config)), _breakage(folder)[1])


def _breakage(folder: Path) -> tuple[str, str]:
    """The state of the headers that kbuild could not compile, and the error; or two empty strings."""
    record = folder / BREAKAGE
    state, _, error = (record.read_text("utf-8") if record.exists() else "").partition("\n")
    return state, error


def _may_be_mended(tree: Tree, folder: Path) -> bool:
    return _breakage(folder)[0] not in ("", tree.headers_state)


def _configure(tree: Tree, toolchain: Toolchain, folder: Path) -> None:
    if missing := [tool for tool in HOST_TOOLS if not shutil.which(tool)]:
        names = " ".join(missing)
        raise CannotTest(f"configuring a Linux tree needs {names}. Install with `sudo apt-get install {names}`.")
    build = folder / "build"
    build.mkdir(parents=True)
    _link_tree(tree.path, folder / "source", [("include",), ("arch", tree.port.folder, "include")])
    if tree.config_file:
        (build / ".config").write_text(tree.config, encoding="utf-8")

    driver = toolchain.command[0]
    prefix = re.fullmatch(r"(.*-)gcc(-[\d.]+)?", driver)
    variables = {
        "O": build,
        "ARCH": tree.port.folder,
        "CC": driver,
        "KCFLAGS": " ".join(QUIET),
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
        if all((build / product).exists() for product in products):
            continue
        error = first_error(done.stdout.replace(f"{folder}/source/", "") or "no message")
        if (build / COMMAND_FILE).exists() and ATOMICS.search(file_of(error)):
            (folder / BREAKAGE).write_text(f"{tree.headers_state}\n{error}", encoding="utf-8")
            continue
        output = done.stdout.replace(str(folder / "source"), str(tree.path)).splitlines()
        shown = [line for line in output if "error" in line.lower()][:LAST_LINES] or output[-LAST_LINES:]
        raise CannotTest("\n".join([f"{tree.path}: `make {target}` failed for {tree.arch} with {toolchain}:", *shown]))
    # The folder is about to be renamed.
    command = build / COMMAND_FILE
    command.write_text(command.read_text().replace(str(folder), ".."))
    # Every run checks the folder against its seal, and these thousands of empty files serve only make.
    shutil.rmtree(build / "include/config", ignore_errors=True)


def _link_tree(original: Path, copy: Path, opened: list[tuple[str, ...]]) -> None:
    """Links to all but what a build inside the tree has left, at which kbuild would refuse to go on."""
    copy.mkdir()
    for entry in original.iterdir():
        if inner := [path[1:] for path in opened if path[:1] == (entry.name,)]:
            _link_tree(entry, copy / entry.name, inner)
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
