"""Running a case file: it names a function to judge, or holds a litmus test to run."""

from cross.calls.implementation import WORD_SIZES
from cross.errors import CannotTest
from model.calls.builtins import builtin_rows
from model.calls.kernel import kernel_rows
from model.isa.hart import BeyondModel
from model.isa.syntax import SyntaxProblem
from model.memory.contracts.shapes import DIALECTS
from model.memory.litmus.judge import judge
from model.memory.litmus.parse import parse_litmus
from qemu_runner.findings.document import Table
from qemu_runner.settings import ARCHES, Settings
from qemu_runner.suites.base import Tally
from qemu_runner.suites.implementations import LEVELS, compiler_of, implementations, require_tree
from qemu_runner.suites.ordering.contracts import ContractShard
from qemu_runner.suites.ordering.functions import Function
from qemu_runner.suites.ordering.mistranslation import VARIANT, model_for
from qemu_runner.suites.ordering.running import PROOF, Observed, Runner
from qemu_runner.suites.ordering.translation import check

COMMON_KEYS = ("format", "arch", "suite")


def replay(case: Table, settings: Settings) -> Tally:
    arch = case.choice("arch", ARCHES)
    return _run_litmus(case, settings, arch) if "litmus" in case else _judge_function(case, settings, arch)


def _judge_function(case: Table, settings: Settings, arch: str) -> Tally:
    """As the case has it, except that --cc and --kernel say what is under test."""
    case.allow_only(*COMMON_KEYS, "linux", "compiler", "level", "alternative", "function", "result")
    name, word = case.get("function", str), WORD_SIZES[arch]
    if name not in kernel_rows(word) and name not in builtin_rows(word):
        examples = "atomic_fetch_add, cmpxchg_release.u8 or __atomic_load_n.4.acquire"
        raise case.error("function", f"there is no function {name[:80]!r}. Write one such as {examples}.")
    suite = "kernel" if name in kernel_rows(word) else "builtins"
    function = Function(name, case.choice("result", ("used", "unused"), "used") == "used")
    compiler, level = compiler_of(case), case.choice("level", LEVELS[suite], "-O2")
    require_tree(case, settings)
    if suite == "kernel":  # Only the builtins are mixed with another compiler's.
        settings = settings.with_one_compiler(arch, compiler)
    found, missing = implementations(settings, arch, suite, [level])
    alternative = case.get("alternative", str, found[0].alternative).lower()
    peers = tuple(each for each in found if each.alternative == alternative)
    if not peers:
        names = ", ".join(dict.fromkeys(each.alternative for each in found))
        raise case.error("alternative", f"there is no alternative {alternative[:40]!r} here. Use one of: {names}.")
    if compiler in missing:
        raise CannotTest(missing[compiler])
    implementation = next((each for each in peers if each.toolchain.family == compiler), peers[0])
    tally = ContractShard(implementation, (function,), peers).run()
    if not tally.checked:
        raise CannotTest(" ".join(["not judged:", *(tally.unjudged | tally.inconclusive).values()]))
    return tally


def _run_litmus(case: Table, settings: Settings, arch: str) -> Tally:
    case.allow_only(*COMMON_KEYS, "litmus")
    text, tally = case.get("litmus", str), Tally()
    try:
        test = parse_litmus(text)
        judge(test, model_for(test))
    except SyntaxProblem as problem:
        raise case.error("litmus", str(problem), problem.line) from None
    except BeyondModel as reason:
        raise CannotTest(f"the litmus test is not judged: {reason}.") from None
    if test.dialect is not DIALECTS[arch]:
        raise case.error("litmus", f"a test for {arch} must start with {DIALECTS[arch].header}.", 1)
    with Runner(settings, arch) as runner:
        result = check(runner, runner.build([test])[0], text, tally, PROOF)
    if isinstance(result, Observed) and result.doubt:
        tally.inconclusive[VARIANT] = result.doubt
    else:
        tally.checked[VARIANT] += 1
    return tally
