"""What every resident guest shares. Each suite adds a server, which defines `serve`."""

from importlib.resources import files

from cross.abi import ABIS

GUEST_FLAGS = ("-O2", "-ffreestanding", "-fno-stack-protector", "-U_FORTIFY_SOURCE")


def source_in(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text("utf-8")


def sources_in(package: str, *names: str) -> dict[str, str]:
    """Texts by file name, as `Toolchain.build` takes them."""
    return {name: source_in(package, name) for name in names}


def _numbers(arch: str) -> str:
    return "".join(f"#define SYS_{name} {number}\n" for name, number in ABIS[arch].calls.items())


NUMBERS = f"#if __arm__\n{_numbers('arm')}#elif __LP64__\n{_numbers('riscv64')}#else\n{_numbers('riscv32')}#endif\n"
RUNTIME = sources_in(__name__, "runtime.h", "runtime.c", "start.S") | {"system_calls.h": NUMBERS}
WORKERS = sources_in(__name__, "workers.h", "workers.c")
"""These are for servers that run threads or processes side by side."""
