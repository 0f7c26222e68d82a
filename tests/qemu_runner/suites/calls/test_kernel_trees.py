"""`--kernel` and `atomcheck diff`. The tests that need a real tree take it from pytest's `--kernel`."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from cross.errors import CannotTest
from cross.kernel import kbuild
from cross.kernel.implementation import Linux
from cross.kernel.kbuild import prepare
from cross.kernel.tree import open_tree
from cross.toolchain import find_toolchain
from qemu_runner.campaign.run import run
from qemu_runner.settings import ARCHES
from qemu_runner.suites.planning import configuration_notes

LSE_HEADER = "arch/arm64/include/asm/atomic_lse.h"


@pytest.fixture
def skeleton(tmp_path):
    """Just enough to pass for a tree."""
    tree = tmp_path / "linux"
    for name in ("Kconfig", "scripts/kconfig/conf.c", "include/linux/atomic.h", "arch/riscv/include/asm/cmpxchg.h"):
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).touch()
    (tree / "Makefile").write_text("VERSION = 6\nPATCHLEVEL = 9\nSUBLEVEL = 1\n%:\n\t$(error no rule today)\n")
    return tree


@pytest.mark.parametrize("command", [("run", "--suite", "kernel", "--kernel"), ("diff", ".")])
def test_folder_that_is_no_tree_is_refused(command, shell):
    status, output = shell(*command, ".", "--arch", "riscv64")
    assert status == 2
    assert "not a Linux source tree" in output


def test_missing_flex_is_named(skeleton, tools, monkeypatch):
    toolchain, which = find_toolchain("riscv64"), shutil.which
    monkeypatch.setattr(shutil, "which", lambda tool: None if tool == "flex" else which(tool))
    with pytest.raises(CannotTest, match=r"apt-get install.* flex"):
        prepare(open_tree(skeleton, "riscv64"), toolchain)


def test_failure_of_kbuild_is_shown(skeleton, shell):
    status, output = shell("run", "--suite", "kernel", "--arch", "riscv64", "--kernel", skeleton)
    assert status == 125
    assert "no rule today" in output or "apt-get install" in output


def test_edit_is_noticed_and_costs_no_new_configuration(skeleton):
    before = open_tree(skeleton, "riscv64")
    assert (before.version, before) == ("6.9.1", open_tree(skeleton, "riscv64"))
    (skeleton / "arch/riscv/include/asm/cmpxchg.h").write_text("/* edited */")
    edited = open_tree(skeleton, "riscv64")
    assert edited.headers_state != before.headers_state
    assert edited.build_state == before.build_state
    (skeleton / "arch/riscv/Kconfig").touch()
    assert open_tree(skeleton, "riscv64").build_state != before.build_state


def test_own_config_serves_its_own_target_only(skeleton):
    (skeleton / ".config").write_text("CONFIG_RISCV=y\nCONFIG_32BIT=y\n")
    assert open_tree(skeleton, "riscv32").configuration == str(skeleton / ".config")
    assert open_tree(skeleton, "riscv64").configuration == "defconfig"
    with pytest.raises(CannotTest, match="not a configuration for riscv64"):
        open_tree(skeleton, "riscv64", skeleton / ".config")


KCONFIG = """VERSION = 6
PATCHLEVEL = 9
olddefconfig:
\tsed -i -e /ZACAS/d -e /OLD_/d -e s/HZ=1000/HZ=250/ -e /GCC_VERSION/d $(O)/.config
prepare0:
\tmkdir -p $(O)/scripts/mod $(O)/include/generated
\ttouch $(O)/include/generated/asm-offsets.h
\techo 'cmd := cc -c -o empty.o' > $(O)/scripts/mod/.empty.o.cmd
"""


def test_options_that_did_not_take_effect_are_named_in_one_line(skeleton, tools, monkeypatch):
    monkeypatch.setattr(kbuild, "HOST_TOOLS", ("make",))
    monkeypatch.setenv("ATOMCHECK_CACHE", str(skeleton.parent / "cache"))
    (skeleton / "Makefile").write_text(KCONFIG)
    (skeleton / ".config").write_text(
        "CONFIG_RISCV=y\nCONFIG_64BIT=y\nCONFIG_GCC_VERSION=90100\n# CONFIG_OLD_OFF is not set\nCONFIG_HZ=1000\n"
        + "".join(f"CONFIG_OLD_{number}=m\n" for number in range(300))
        + "CONFIG_RISCV_ISA_ZACAS=y\n"
    )
    linux = Linux(find_toolchain("riscv64"), "-O2", "lrsc", frozenset(), open_tree(skeleton, "riscv64"))
    notes = configuration_notes([linux])
    (warning,), (remark,) = notes.warnings, notes.remarks
    assert warning == "riscv64 .config: CONFIG_RISCV_ISA_ZACAS and 301 more did not take effect."
    assert "CONFIG_HZ=1000 became 250" in remark
    assert "CONFIG_OLD_299=m became n" in remark


@pytest.mark.kernel_tree
@pytest.mark.parametrize("arch", ARCHES)
def test_tree_has_no_new_fault(arch, settings, tools):
    report = run(replace(settings, arches=(arch,), suites=("kernel",)))
    assert (report.failures, report.problems) == ([], [])
    assert sum(each.status == "passed" for each in report.verdicts) > 300
    assert all(entry.finding.case.count("[[call]]") == 1 for entry in report.entries)
    assert arch != "aarch64" or not report.entries


def overlay(tree, copy, edited):
    """Links to all of a tree but one file, which is a copy."""
    copy.mkdir()
    for entry in tree.iterdir():
        if entry.name != edited.parts[0]:
            (copy / entry.name).symlink_to(entry)
        elif entry.is_dir():
            overlay(entry, copy / entry.name, Path(*edited.parts[1:]))
        else:
            shutil.copyfile(entry, copy / entry.name)


@pytest.mark.kernel_tree
def test_edit_to_one_alternative(settings, shell):
    tree = shell.folder / "edited tree"
    overlay(settings.kernel, tree, Path(LSE_HEADER))
    (tree / ".config").unlink(missing_ok=True)
    (tree / ".config").write_text("CONFIG_X86=y\n")  # Left by another build, which kbuild would not put up with.
    contents = sorted(os.walk(tree))
    selection = ("--arch", "aarch64", "--cc", "gcc", "-k", "atomic_xor", "-k", "atomic_add/")

    status, output = shell("diff", settings.kernel, tree, *selection)
    assert (status, output.splitlines()[-1]) == (0, "No difference.")

    (tree / LSE_HEADER).write_text((tree / LSE_HEADER).read_text().replace("steor", "stset"))
    status, output = shell("diff", settings.kernel, tree, *selection, "--json", "diff.json")
    changed = [
        (each["alternative"], function["name"], function["code"], function["values_differ"])
        for each in json.loads((shell.folder / "diff.json").read_text())["configurations"]
        for function in each["functions"]
        if function["code"] != "identical" or function["values_differ"]
    ]
    assert (status, changed) == (1, [("lse", "atomic_xor", "different", True)])
    assert any("steor" in line and "stset" in line for line in output.splitlines())

    status, report = shell.json("run", "--suite", "kernel", "--kernel", tree, *selection)
    assert status == 1
    assert [each["name"] for each in report["variants"] if each["status"] == "failed"] == ["atomic_xor/lse"]
    assert sorted(os.walk(tree)) == contents


@pytest.mark.kernel_tree
def test_typo_that_stops_kbuild_is_a_finding_until_it_is_mended(settings, shell):
    tree = shell.folder / "tree"
    overlay(settings.kernel, tree, Path(LSE_HEADER))
    right = (tree / LSE_HEADER).read_text()
    words = ("run", "--suite", "kernel", "--kernel", tree, "--arch", "aarch64", "--cc", "gcc", "-k", "atomic_xor/")
    (tree / LSE_HEADER).write_text(right.replace("(v->counter)", "(w->counter)"))
    status, output = shell(*words)
    assert (status, "'w' undeclared" in output) == (1, True)
    (tree / LSE_HEADER).write_text(right)
    assert shell(*words)[0] == 0
