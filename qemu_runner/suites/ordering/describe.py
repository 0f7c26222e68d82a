"""A broken contract, as a finding."""

import re
from collections.abc import Iterator

from cross.cache import digest
from model.calls.rows import Row
from model.memory.contracts.shapes import Witness
from model.memory.contracts.verdicts import Breach
from model.memory.events import Action, Event
from model.memory.litmus.report import show_claim
from model.memory.litmus.writing import Form, Target
from qemu_runner.findings.document import write_document
from qemu_runner.findings.finding import STEM, Cause, Finding, Graph
from qemu_runner.suites.calls.implementations import case_heading
from qemu_runner.suites.ordering.functions import Compiled, Function

SUITE = "ordering"
AMOS = (Form.SWAP, Form.UPDATE)


def variant_of(row: Row) -> str:
    """A row's name without its size, for a contract is the same at every size."""
    return re.sub(r"\.[su]?\d+", "", row.name)


def describe_breach(compiled: Compiled, function: Function, breach: Breach) -> Finding:
    implementation, row, (first, second) = compiled.implementation, compiled.row(function), breach.link
    succeeds, witness = breach.way.succeeds, breach.witness
    order = row.order if succeeds else row.failure_order
    summary = breach.broken + " when it fails" * (not succeeds)
    circumstances = (
        implementation.alternative,
        f"{order} order",
        f"{row.type.size}-byte object",
        *["result unused"] * (not function.used),
        *["no single instruction"]
        * (not any(step.form in AMOS and step.target is Target.OBJECT for step in breach.way.trace)),
    )
    cause = Cause(compiled.arch, SUITE, row.name, row.family, summary, circumstances, implementation.tools, "function")
    promise = f"{first} must be ordered before {second}" + ("" if witness else ", on a device as in memory")
    if breach.broken.endswith("lock"):
        promise = "no other holder of the lock may come between its load and its store"
    account = [f"{function}, from {implementation}:", *compiled.listing(breach.way.path)]
    account += [f"Beside it stands {breach.partner}."] * bool(breach.partner)
    case = case_heading(SUITE, implementation) | {"function": row.name, "result": "used" if function.used else "unused"}
    reproducers = {".c": implementation.prelude + compiled.source(function) + "\n"}
    if witness:
        comment = "\n".join([*account, f"The outcome below is forbidden, for {promise}."])
        # herd7 refuses two tests of one name.
        header, _, rest = witness.text.partition("\n")
        inert = re.sub(r"[^ -~\n]|[{}\"*]", "?", comment)  # A path must not end the comment.
        reproducers[".litmus"] = f"{header}+{row.function}+{digest(rest)[:6]}\n(*\n{inert}\n*)\n{rest}"
    return Finding(
        cause,
        (variant_of(row),),
        f"The contract is {order}: {promise} ({row.source}).",
        "\n".join([*account, *(_explanation(witness) if witness else ())]),
        write_document(f"{row.name} {summary}.", case),
        reproducers,
        (f"herd7 {STEM}.litmus",) if witness else (),
        witness and graph_of(witness),
    )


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
        yield from [f"  {source}  --{name}-->  {sink}"] * (name != "po")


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
