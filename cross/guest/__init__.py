"""What every resident guest shares. Each suite adds a server, which defines `serve`."""

from importlib.resources import files

GUEST_FLAGS = ("-O2", "-ffreestanding", "-fno-stack-protector", "-U_FORTIFY_SOURCE")


def source_in(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text("utf-8")


def sources_in(package: str, *names: str) -> dict[str, str]:
    """Texts by file name, as `Toolchain.build` takes them."""
    return {name: source_in(package, name) for name in names}


RUNTIME = sources_in(__name__, "runtime.h", "runtime.c", "start.S")
WORKERS = sources_in(__name__, "workers.h", "workers.c")
"""These are for servers that run threads or processes side by side."""
