"""The resident guest: a freestanding runtime, plus one server that defines `serve`."""

from importlib.resources import files

GUEST_FLAGS = ("-O2", "-ffreestanding", "-fno-stack-protector", "-U_FORTIFY_SOURCE")
RUNTIME = ("runtime.h", "runtime.c", "start.S")


def guest_sources(*servers: str) -> dict[str, str]:
    """The runtime's files, and the named ones from this folder, for `Toolchain.build`."""
    return {name: files(__name__).joinpath(name).read_text("utf-8") for name in (*RUNTIME, *servers)}
