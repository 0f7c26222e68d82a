"""A broken contract, or a function that does not build, as a finding."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace

from cross.cache import digest
from cross.calls.messages import PLACE, missing_name
from cross.calls.source import call_text
from cross.calls.standalone import StandAlone
from model.calls.explanations import UNRECOGNIZABLE
from model.calls.faults import RULES, Fault
from model.calls.rows import Row
from model.memory.contracts.promises import KEEPS_LOCK
from model.memory.contracts.shapes import Witness
from model.memory.contracts.verdicts import Breach
from model.memory.events import Action, Event
from model.memory.litmus.report import show_claim
from model.memory.litmus.writing import Form, Target
from qemu_runner.findings.document import write_document
from qemu_runner.findings.finding import STEM, Cause, Finding, Graph, Symptom
from qemu_runner.suites.implementations import case_heading
from qemu_runner.suites.ordering.functions import SHOWN_AS, Compiled, Function

SUITE = "ordering"
WIDTH = 76
AMOS = (Form.SWAP, Form.UPDATE)


def variant_of(row: Row) -> str:
    """A row's name without its size, for a contract is the same at every size."""
    return re.sub(r"\.[su]?\d+", "", row.name)


def describe_breach(
    compiled: Compiled, function: Function, breach: Breach, origin: str, as_seq_cst: bool = False
) -> Finding:
    """`as_seq_cst` says of a full barrier that it would do for seq_cst."""
    row, (first, second) = compiled.row(function), breach.link
    succeeds, witness = breach.way.succeeds, breach.witness
    order = row.order if succeeds else row.failure_order
    summary = breach.promise.broken if succeeds else f"{breach.promise.broken} when it fails"
    circumstances = [f"{order} order"]
    if not any(step.form in AMOS and step.target is Target.OBJECT for step in breach.way.trace):
        circumstances.append("no single instruction")
    observed = [f"{'orders' if kept else 'does not order'} {a} before {b}" for (a, b), kept in breach.kept.items()]
    if as_seq_cst:
        observed.append("is as strong as seq_cst")

    promise = f"{first} must be ordered before {second}" + ("" if witness else ", on a device as in memory")
    if breach.promise == KEEPS_LOCK:
        promise = "no other holder of the lock may come between its load and its store"
    when = "" if succeeds else " when it fails"
    account = [*_provenance(compiled), "The code, with > before what runs on the faulty path:"]
    account += compiled.listing(function, breach.way.path)
    if breach.partner:
        account += _wrap(f"Beside it stands {breach.partner}.")

    alone, finding = _start(compiled, function, summary, circumstances, observed, origin)
    reproducers, commands = dict(finding.reproducers), [_to_assembly(alone)]
    if witness:
        comment = "\n".join([call_text(row), *account, *_wrap(f"The outcome below is forbidden, for {promise}.")])
        # herd7 refuses two tests of one name.
        header, _, rest = witness.text.partition("\n")
        inert = re.sub(r"[^ -~\n]|[{}\"]|(?<=\()\*|\*(?=\))", "?", comment)  # Nothing in it may end the comment.
        reproducers[".litmus"] = f"{header}+{row.function}+{digest(rest)[:6]}\n(*\n{inert}\n*)\n{rest}"
        commands.append(f"herd7 {STEM}.litmus")
        account += _explanation(witness)
    else:
        fences = "; ".join(event.fence for event in breach.way.path.events if event.fence) or "none"
        account += ["", *_wrap(f"Required: a fence that orders {first} before {second} on a device.")]
        account.append(f"Its fences: {fences}.")
    return replace(
        finding,
        rule=f"{row.function} promises {order} ordering{when}: {promise} ({row.source}).",
        detail="\n".join([*_source(compiled, function), *account]),
        reproducers=reproducers,
        commands=tuple(commands) if witness else (),
        graph=witness and graph_of(witness),
        symptom=Symptom.PERMITTED,
    )


def describe_refusal(compiled: Compiled, function: Function, message: str) -> Finding:
    """A function that is offered, but does not build."""
    implementation, row = compiled.implementation, compiled.row(function)
    message, place = implementation.shorten(message), PLACE.match(implementation.shorten(message))
    origin = f"{place[1]}:{place[2]}" if place else missing_name(message)
    observed = [UNRECOGNIZABLE] if "error: unrecognizable insn" in message else []
    alone, finding = _start(compiled, function, Fault.NO_BUILD.value, [], observed, origin)
    return replace(
        finding,
        rule=f"{RULES[Fault.NO_BUILD]} ({row.source}).",
        detail="\n".join([*_source(compiled, function), *_provenance(compiled), "It does not build:", message]),
        reproducers={".c": finding.reproducers[".c"] + "\nvoid _start(void) {}\n"},
        commands=alone.commands(STEM),
        symptom=Symptom.DOES_NOT_BUILD,
    )


def _start(
    compiled: Compiled, function: Function, summary: str, circumstances: list[str], observed: list[str], origin: str
) -> tuple[StandAlone, Finding]:
    """What all findings about a function share."""
    implementation, row = compiled.implementation, compiled.row(function)
    circumstances = [implementation.alternative, f"{row.type.size}-byte object", *circumstances]
    if not function.used:
        circumstances.append("result unused")
    cause = Cause(
        compiled.arch,
        SUITE,
        row.name,
        row.family,
        summary,
        tuple(circumstances),
        implementation.tools,
        kind="function",
        observed=tuple(observed),
        origin=origin,
    )
    case = case_heading(SUITE, implementation) | {"function": row.name, "result": "used" if function.used else "unused"}
    source = compiled.source(function, SHOWN_AS)
    alone = implementation.stand_alone(source)
    files = {".c": f"{alone.prelude}\n{source}\n"}
    text = write_document(f"{row.name} {summary}.", case)
    return alone, Finding(cause, (variant_of(row),), "", "", text, files, variables=alone.variables)


def _to_assembly(alone: StandAlone) -> str:
    """The link command, with -S in the place of all that concerns linking."""
    compiler = alone.commands(STEM)[-1].partition(" -nostdlib")[0]
    return f"{compiler} -fno-pie -S {STEM}.c -o {STEM}.s"


def _source(compiled: Compiled, function: Function) -> list[str]:
    signature, _, body = compiled.source(function, SHOWN_AS).partition(" { ")
    return [
        signature,
        "{",
        *textwrap.wrap(body.removesuffix(" }"), WIDTH, initial_indent="    ", subsequent_indent="        "),
        "}",
        "",
    ]


def _provenance(compiled: Compiled) -> list[str]:
    return _wrap(f"Built from {compiled.implementation.in_words}.")


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def _explanation(witness: Witness) -> Iterator[str]:
    test, graph = witness.test, graph_of(witness)
    yield from ("", "Its accesses, fences and dependencies, in P0 of a litmus test:")
    yield from ("  " + line for line in witness.text.splitlines()[1:-1])
    yield from ("", f"This outcome should be forbidden: {show_claim(test, test.claim)}")
    yield f"{test.dialect.model.name} permits it by this execution:"
    for number, labels in enumerate(graph.threads):
        yield f"  P{number}: " + "; ".join(labels)
    for name, *ends in graph.edges:
        source, sink = (f"P{thread} {graph.threads[thread][row]}" for thread, row in ends)
        if name != "po":
            yield f"  {source}  --{name}-->  {sink}"


def graph_of(witness: Witness) -> Graph:
    execution = witness.execution

    def label(event: Event) -> str:
        if event.action is Action.FENCE:
            return event.fence
        read = event.action is Action.READ
        marks = ".acq" * (read and event.order.acquire) + ".rel" * (not read and event.order.release)
        return f"{event.action.value}{marks} {witness.test.variable_at(event.cell.address)}={event.value}"

    po = execution.relation((n, n + 1) for n, (_, row) in enumerate(execution.places[1:]) if row) - execution.rmw
    relations = {"po": po, "rmw": execution.rmw, "rf": execution.rf, "co": execution.coe, "fr": execution.fre}
    return Graph(
        tuple(tuple(map(label, path.events)) for path in execution.paths),
        tuple((name, execution.places[a], execution.places[b]) for name, pairs in relations.items() for a, b in pairs),
    )
