"""A case file of this suite names a function to judge, or holds a litmus test to run."""

from cross.calls.implementation import Implementation, rows_of
from cross.errors import CannotTest
from model.isa.hart import BeyondModel
from model.isa.syntax import SyntaxProblem
from model.memory.litmus.judge import judge
from model.memory.litmus.parse import parse_litmus
from model.memory.litmus.test import LITMUS_ARCHES, Litmus
from qemu_runner.findings.document import Table
from qemu_runner.settings import Settings
from qemu_runner.suites.case import arch_of, write_case
from qemu_runner.suites.implementations import (
    IMPLEMENTATION_KEYS,
    implementation_keys,
    implementations,
    read_implementation,
)
from qemu_runner.suites.ordering.compiled import Caller

SUITE = "ordering"


def read_function(case: Table, settings: Settings) -> tuple[Implementation, Caller, tuple[Implementation, ...]]:
    """The implementation, the caller, and the implementations that their code may be linked with."""
    arch, name = arch_of(case, *IMPLEMENTATION_KEYS, "function", "result"), case.get("function", str)
    suite = "kernel" if name in rows_of("kernel", arch) else "builtins"
    if name not in rows_of(suite, arch):
        examples = "atomic_fetch_add, cmpxchg_release.u8 or __atomic_load_n.4.acquire"
        raise case.error("function", f"there is no function {name[:80]!r}. Write one such as {examples}.")
    caller = Caller(name, case.choice("result", ("used", "unused"), "used") == "used")
    own = read_implementation(case, settings, arch, suite)
    # Only the builtins are mixed with another compiler's.
    others = implementations(settings, arch, suite, [own.level]).implementations if suite == "builtins" else [own]
    return own, caller, tuple(each for each in others if each.alternative == own.alternative)


def write_function(comment: str, implementation: Implementation, caller: Caller) -> str:
    keys = {"function": caller.name, "result": "used" if caller.used else "unused"}
    return write_case(comment, SUITE, implementation.arch, implementation_keys(implementation) | keys)


def read_litmus(case: Table) -> Litmus:
    arch = arch_of(case, "litmus")
    try:
        test = parse_litmus(case.get("litmus", str))
        judge(test, test.arch.model)
    except SyntaxProblem as problem:
        raise case.error("litmus", str(problem), problem.line) from None
    except BeyondModel as reason:
        raise CannotTest(f"the litmus test is not judged: {reason}.") from None
    if test.arch is not LITMUS_ARCHES[arch]:
        raise case.error("litmus", f"a test for {arch} must start with {LITMUS_ARCHES[arch].header}.", 1)
    return test


def write_litmus(comment: str, arch: str, test: Litmus) -> str:
    return write_case(comment, SUITE, arch, {"litmus": test.text})
