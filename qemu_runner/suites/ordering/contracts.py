"""The shard that holds compiled functions against their contracts."""

import pickle
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import model
from cross.cache import cached, digest
from cross.calls.compilers import Builtins
from cross.calls.implementation import Implementation
from cross.calls.messages import missing_name
from cross.calls.source import call_text
from cross.kernel.implementation import Linux
from model.calls.rows import Order, Row, Scope
from model.isa.hart import BeyondModel
from model.memory.contracts.promises import FULL_BEFORE, KEEPS_LOCK, NO_RELEASE, Partners
from model.memory.contracts.verdicts import NO_PARTNERS, Breach, Way, breaches, is_seq_cst
from model.memory.litmus.writing import Trace
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.ordering.describe import describe_breach, describe_refusal, variant_of
from qemu_runner.suites.ordering.functions import Compiled, Function

# The functions that a promise speaks of besides the one that makes it.
UPDATES = tuple(
    Function(name, used=False)
    for name in ("atomic_inc", "set_bit", "__atomic_fetch_add.4.relaxed", "__atomic_exchange_n.4.relaxed")
)
SC_STORES = (Function("__atomic_store_n.4.seq_cst"), Function("__atomic_exchange_n.4.seq_cst"))
SC_LOADS = (Function("__atomic_load_n.4.seq_cst"),)
FULL_BARRIERS = (Function("smp_mb"), Function("__sync_synchronize"))
SOURCES = (
    "model/**/*.py",
    "cross/disassembly.py",
    "cross/bundled/*.py",
    "cross/calls/*.py",
    "cross/kernel/*.py",
    "qemu_runner/findings/*.py",
    "qemu_runner/suites/base.py",
    "qemu_runner/suites.implementations.py",
    "qemu_runner/suites/ordering/*.py",
)


@dataclass(frozen=True)
class ContractShard:
    implementation: Implementation
    functions: tuple[Function, ...]
    peers: tuple[Implementation, ...]
    """Those whose seq_cst code it may be linked with, itself among them."""

    def run(self) -> Tally:
        """Verdicts are kept, for as long as neither the machine code nor the model changes."""
        compiled = Compiled(self.implementation, self.functions)
        wanted = any(_has_partners(compiled.row(each)) for each in self.functions)
        partners = [_partner_code(peer) for peer in self.peers if wanted or peer == self.implementation]
        code = [(str(each.implementation), digest(each.library.elf.read_bytes())) for each in (compiled, *partners)]
        source = (self.implementation.key, self.implementation.tools)
        key = (_model_digest(), code, source, self.functions, dict(compiled.library.refused))
        kept = cached("ordering", key, lambda path: path.write_bytes(pickle.dumps(self._judge(compiled, partners))))
        tally: Tally = pickle.loads(kept.read_bytes())
        return tally

    def _judge(self, compiled: Compiled, partner_code: Sequence[Compiled]) -> Tally:
        implementation, tally = self.implementation, Tally()
        (own,) = (each for each in partner_code if each.implementation == implementation)
        kinds = ((UPDATES, [own]), (SC_STORES, partner_code), (SC_LOADS, partner_code))
        followed = [_traces(*kind) for kind in kinds]
        partners = Partners(*(traces for traces, _ in followed))
        for function in self.functions:
            row = compiled.row(function)
            variant = variant_of(row)
            if refusal := compiled.refusal(function):
                if implementation.lacks(row) or _is_absent(implementation, row, refusal):
                    tally.inconclusive[variant] = implementation.absence
                else:
                    tally.checked[variant] += 1
                    tally.suspects.append(Suspect(describe_refusal(compiled, function, refusal)))
                continue
            try:
                found = compiled.ways(function)
                broken = breaches(compiled.arch, row, found, implementation.smp, partners)
                if _has_partners(row) and (problem := next(filter(None, (p for _, p in followed)), None)):
                    raise BeyondModel(problem)
            except BeyondModel as reason:
                tally.unjudged[variant] = f"{function} ({implementation}): {reason}"
                continue
            tally.programs += 1
            tally.checked[variant] += 1
            tally.coverage[f"result: {'used' if function.used else 'unused'}"] += 1
            tally.coverage.update(f"path: {'success' if way.succeeds else 'failure'}" for way in found)
            if broken and not (row.scope is Scope.DEVICES and _needs_no_device_barrier(implementation)):
                tally.suspects += _suspects(compiled, function, found, broken, own)
        if not implementation.smp:
            subject = f"{compiled.arch} ordering: {implementation.origin}, {implementation.alternative}"
            tally.remarks.append(f"{subject}: without SMP it promises no order between CPUs.")
        return tally


def _suspects(
    compiled: Compiled, function: Function, found: Sequence[Way], broken: Sequence[Breach], own: Compiled
) -> Iterator[Suspect]:
    """`own` is the partner code of the same implementation."""
    row, origin = compiled.row(function), _origin(own, compiled.row(function), broken)
    partners = Partners({}, _traces(SC_STORES, [own])[0], _traces(SC_LOADS, [own])[0])
    for breach in broken:
        alike = [way for way in found if way.succeeds == breach.way.succeeds]
        comparable = row.order is Order.FULL and partners.sc_stores and partners.sc_loads
        as_seq_cst = bool(comparable) and is_seq_cst(compiled.arch, row, alike, partners)
        yield Suspect(describe_breach(compiled, function, breach, origin, as_seq_cst))


def _origin(own: Compiled, row: Row, broken: Sequence[Breach]) -> str:
    """A missing barrier has no line of source. But the functions of one port that lack it on the same side mostly
    take it from one macro, and all may take it from the full barrier."""
    implementation, promises = own.implementation, [each.promise for each in broken]
    if _full_barrier_is_broken(own):
        place = "the full barrier"
    elif KEEPS_LOCK in promises:
        place = "the lock round an update"
    elif row.is_barrier and row.order not in (Order.BEFORE_ATOMIC, Order.AFTER_ATOMIC):
        return ""
    else:
        before = row.order is Order.BEFORE_ATOMIC or any(each.broken == NO_RELEASE for each in promises)
        place = f"the barrier {'before' if before or set(promises) == {FULL_BEFORE} else 'after'} an access"
    owner = implementation.toolchain.family if isinstance(implementation, Builtins) else implementation.origin
    return f"{owner}: {place} on {re.sub('riscv.*', 'RISC-V', own.arch)}"


def _full_barrier_is_broken(own: Compiled) -> bool:
    for barrier in (each for each in FULL_BARRIERS if each.name in own.implementation.rows and not own.refusal(each)):
        with suppress(BeyondModel):
            return bool(breaches(own.arch, own.row(barrier), own.ways(barrier), own.implementation.smp, NO_PARTNERS))
    return False


def _is_absent(implementation: Implementation, row: Row, refusal: str) -> bool:
    """GCC's manual lets it leave a __sync builtin to an external function, which then is no code of GCC's."""
    left_to_others = row.function.startswith("__sync") and missing_name(refusal) == f"{row.function}_{row.type.size}"
    return left_to_others or implementation.is_absence(row, refusal)


def _has_partners(row: Row) -> bool:
    if row.is_barrier:
        return row.order in (Order.BEFORE_ATOMIC, Order.AFTER_ATOMIC, Order.CONSUME, Order.ACQUIRE, Order.ACQ_REL)
    return row.order is Order.SEQ_CST


def _needs_no_device_barrier(implementation: Implementation) -> bool:
    """32-bit Arm without SMP may map DMA memory as strongly ordered, and then mb() is rightly empty."""
    return (
        isinstance(implementation, Linux)
        and implementation.arch == "arm"
        and not implementation.smp
        and "CONFIG_ARM_DMA_MEM_BUFFERABLE" not in implementation.prepared.options
    )


def _partner_code(peer: Implementation) -> Compiled:
    return Compiled(peer, [each for each in UPDATES + SC_STORES + SC_LOADS + FULL_BARRIERS if each.name in peer.rows])


def _traces(functions: Sequence[Function], builds: Sequence[Compiled]) -> tuple[dict[Trace, str], str]:
    """The shortest way through each function, and why one could not be followed."""
    traces: dict[Trace, str] = {}
    for compiled in builds:
        for function in (each for each in functions if each.name in compiled.implementation.rows):
            name = f"{call_text(compiled.row(function))} from {compiled.implementation.in_words}"
            try:
                if not compiled.refusal(function):
                    traces.setdefault(compiled.ways(function)[0].trace, name)
            except BeyondModel as reason:
                return traces, f"its contract speaks of {name}, and there {reason}"
    return traces, ""


@cache
def _model_digest() -> str:
    """Of the sources that a kept verdict depends on."""
    root = Path(model.__file__).parents[1]
    return digest([file.read_bytes() for pattern in SOURCES for file in sorted(root.glob(pattern))])
