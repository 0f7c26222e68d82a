"""What an emulator got wrong in a litmus test, as a finding."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from cross.litmus.reproducer import build_commands, reproducer
from model.isa.program import Instruction
from model.isa.rows import Kind
from model.isa.syntax import show
from model.memory.execution import Model
from model.memory.litmus.blame import Blame, blames
from model.memory.litmus.report import show_state, show_states
from model.memory.litmus.test import RISCV, Litmus, State
from model.memory.rvwmo import RVWMO
from qemu_runner.findings.document import write_document
from qemu_runner.findings.finding import STEM, Cause, Finding, Symptom
from qemu_runner.suites.ordering.describe import SUITE
from qemu_runner.suites.ordering.running import PROOF, Death, Observed, Runner

VARIANT = "litmus tests on the emulator"
FORBIDDEN, FATAL = "showed a state that the model forbids", "made the emulator hang or die"
MOST_STATES_BLAMED, MOST_STATES_SHOWN = 8, 16


def model_for(test: Litmus) -> Model:
    """An `lw.aq` that runs is Zalasr's."""
    return RVWMO if test.dialect is RISCV else test.dialect.model


def describe_forbidden(
    runner: Runner, test: Litmus, observed: Observed, text: str, trusted: int | None
) -> Iterator[Finding]:
    """A finding for each explanation of the forbidden states, so that a known one hides no other."""
    explained: dict[tuple[Blame, ...], list[State]] = defaultdict(list)
    for state in observed.forbidden[:MOST_STATES_BLAMED]:
        found = blames(test, model_for(test), state)
        explained[tuple([each for each in found if each.thread != trusted] or found)].append(state)
    for candidates, states in explained.items():
        blame = _culprit(runner, test, observed, candidates) if candidates else None
        yield _forbidden(runner, test, observed, text, states, blame)


def describe_death(runner: Runner, death: Death, text: str) -> Finding:
    test, emulator = death.test, runner.machine.emulator
    culprits = [death.instruction] if death.instruction else _unusual_accesses(test)
    subject = _name(culprits) or "a second thread"
    where = f" `{show(death.instruction)}` does that by itself." if death.instruction else ""
    spins = death.error.hung or "deadlock" in str(death.error)
    comment = f"{subject} makes the emulator {'hang' if spins else 'die'}. This should exit with 0 within a second."
    return replace(
        _finding(runner, test, text, subject, FATAL, [], comment, culprits),
        rule="A program that neither traps nor loops must run to its end.",
        detail="\n".join([*text.splitlines(), "", f"On {emulator}: {death.error}.{where}"]),
        symptom=Symptom.HANGS if spins else Symptom.CRASHES,
    )


def _culprit(runner: Runner, test: Litmus, observed: Observed, candidates: Sequence[Blame]) -> Blame:
    """Where the model cannot tell, it is the thread that still shows the fault when the others are fenced."""
    *others, last = sorted(candidates, key=lambda each: (bool(each.lapses), not each.is_fence))
    for blame in others:
        if (_name(blame.instructions), blame.lapses) != (_name(last.instructions), last.lapses):
            (built,) = runner.build([test], fenced=set(range(len(test.programs))) - {blame.thread})
            result = runner.race(built, observed.verdict, PROOF)
            if isinstance(result, Observed) and result.forbidden:
                return blame
    return last


def _forbidden(
    runner: Runner, test: Litmus, observed: Observed, text: str, states: Sequence[State], blame: Blame | None
) -> Finding:
    emulator, model = runner.machine.emulator, test.dialect.model.name
    culprits = blame.instructions if blame else _unusual_accesses(test)
    subject, permitted = _name(culprits), show_states(test, observed.verdict.states)
    if not blame:
        account = "No reordering within one thread explains it."
    elif blame.is_fence:
        account = f"`{subject}` in P{blame.thread} did not keep the accesses round it in order."
    else:
        account = f"The accesses `{subject}` in P{blame.thread} were not kept in order."
    lines = [*text.splitlines(), "", f"On {emulator}, in {observed.states.total():,} runs:"]
    lines += [f"  permitted  {each}" for each in permitted[:MOST_STATES_SHOWN]]
    if permitted[MOST_STATES_SHOWN:]:
        lines.append(f"  and {len(permitted) - MOST_STATES_SHOWN:,} more")
    lines += [f"  observed   {show_state(test, each)}  (seen in {observed.states[each]:,})" for each in states]
    comment = (
        f"{account} {model} forbids the state that is_forbidden() looks for. Exits with 1 as soon as it shows, "
        "or with 0 after 5 seconds. Each thread needs a core."
    )
    finding = _finding(runner, test, text, subject, FORBIDDEN, states, comment, [] if blame else culprits)
    finding = replace(finding, detail="\n".join([*lines, account]))
    if not blame:
        return finding
    origin = f"the emulator's translation of {emulator.arch} {'fences' if blame.is_fence else 'ordered accesses'}"
    return replace(finding, cause=replace(finding.cause, observed=blame.lapses, origin=origin))


def _finding(
    runner: Runner,
    test: Litmus,
    text: str,
    subject: str,
    summary: str,
    states: Sequence[State],
    comment: str,
    suspected: Iterable[Instruction],
) -> Finding:
    """`suspected` are instructions that may be wrong even in one thread."""
    emulator, mnemonics = runner.machine.emulator, tuple(dict.fromkeys(each.variant.mnemonic for each in suspected))
    return Finding(
        Cause(emulator.arch, SUITE, subject, subject, summary, (), emulator.tools, "litmus test", (), mnemonics),
        (VARIANT,),
        f"Every final state must be one that the {test.dialect.model.name} memory model permits.",
        "",
        write_document(f"{subject} {summary}.", {"arch": emulator.arch, "suite": SUITE, "litmus": text}),
        {".c": reproducer(runner.assembler, test, states, comment), ".litmus": text},
        (*build_commands(runner.assembler.toolchain, STEM), emulator.shell_line(f"./{STEM}")),
    )


def _name(instructions: Sequence[Instruction]) -> str:
    return "; ".join(show(each) if each.variant.kind is Kind.FENCE else each.variant.mnemonic for each in instructions)


def _unusual_accesses(test: Litmus) -> list[Instruction]:
    """Those of the first thread that has an atomic or ordered one, or else of the first that has any."""
    threads = ([each for each in program.instructions if each.variant.access] for program in test.programs)
    return max(threads, key=lambda accesses: (any(each.variant.feature for each in accesses), bool(accesses)))
