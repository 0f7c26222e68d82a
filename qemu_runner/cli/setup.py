"""atomcheck setup"""

import argparse
import os
import shlex
import shutil
import subprocess
from pathlib import Path

from cross.errors import CannotTest
from qemu_runner.campaign.run import run
from qemu_runner.cli.options import add_jobs
from qemu_runner.cli.packages import PACKAGES, missing_packages
from qemu_runner.emulator.debian import fetch_qemu
from qemu_runner.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--qemu", metavar="DEBIAN_SUITE", help="only fetch that suite's static QEMU into the cache, without root"
    )
    parser.add_argument("--mirror", metavar="URL", help="the Debian mirror for --qemu (default: the one apt uses)")
    parser.add_argument(
        "--with",
        dest="groups",
        action="append",
        default=[],
        choices=list(PACKAGES)[1:],
        help="also install what this needs; repeatable",
    )
    parser.add_argument("--warm", action="store_true", help="also build all that the default run needs")
    add_jobs(parser)


def main(arguments: argparse.Namespace) -> int:
    if arguments.qemu:
        folder = fetch_qemu(arguments.qemu, arguments.mirror)
        print(f"QEMU of Debian {arguments.qemu} is in {folder}. Use it with --qemu {arguments.qemu}.")
        return 0
    if missing := missing_packages("run", *arguments.groups):
        _install(missing)
    if arguments.warm:
        print("Building the guests and the compiled functions, once.", flush=True)
        run(Settings(), arguments.jobs, seconds=0)
    return 0


def _install(packages: list[str]) -> None:
    if not (shutil.which("apt-get") and Path("/etc/debian_version").exists()):
        raise CannotTest(f"install your system's equivalents of these Debian packages: {' '.join(packages)}.")
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    install = ["apt-get", "install", "-y", "--no-install-recommends", *packages]
    if sudo and not shutil.which("sudo"):
        raise CannotTest(f"there is no sudo here. As root, run: {shlex.join(install)}")
    print(f"Installing with {'sudo ' if sudo else ''}apt-get: {' '.join(packages)}", flush=True)
    # One unreachable source fails the update, yet the install may well work.
    subprocess.run([*sudo, "apt-get", "-q", "update"])
    if subprocess.run([*sudo, "env", "DEBIAN_FRONTEND=noninteractive", *install]).returncode:
        raise CannotTest(f"apt-get failed; its message is above. Mend that, then run: {shlex.join(sudo + install)}")
