"""The shard that holds compiled functions against their contracts."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import model
from cross.cache import cached, digest
from cross.calls.implementation import Implementation
from cross.kernel.implementation import Linux
from model.calls.rows import Order, Row, Scope
from model.isa.hart import BeyondModel
from model.memory.contracts.promises import Partners
from model.memory.contracts.verdicts import breaches
from model.memory.litmus.writing import Trace
from qemu_runner.suites.base import Suspect, Tally
from qemu_runner.suites.ordering.describe import describe_breach, variant_of
from qemu_runner.suites.ordering.functions import Compiled, Function

# The functions that a promise speaks of besides the one that makes it.
UPDATES = tuple(
    Function(name, used=False)
    for name in ("atomic_inc", "set_bit", "__atomic_fetch_add.4.relaxed", "__atomic_exchange_n.4.relaxed")
)
SC_STORES = (Function("__atomic_store_n.4.seq_cst"), Function("__atomic_exchange_n.4.seq_cst"))
SC_LOADS = (Function("__atomic_load_n.4.seq_cst"),)
SOURCES = (
    "model/**/*.py",
    "cross/disassembly.py",
    "qemu_runner/findings/*.py",
    "qemu_runner/suites/base.py",
    "qemu_runner/suites/calls/implementations.py",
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
        partners = [_partner_code(peer) for peer in self.peers if wanted]
        code = [(str(each.implementation), digest(each.library.elf.read_bytes())) for each in (compiled, *partners)]
        key = (_model_digest(), code, self.functions, dict(compiled.library.refused))
        kept = cached("ordering", key, lambda path: path.write_bytes(pickle.dumps(self._judge(compiled, partners))))
        tally: Tally = pickle.loads(kept.read_bytes())
        return tally

    def _judge(self, compiled: Compiled, partner_code: Sequence[Compiled]) -> Tally:
        implementation, tally = self.implementation, Tally()
        own = [each for each in partner_code if each.implementation == implementation]
        kinds = ((UPDATES, own), (SC_STORES, partner_code), (SC_LOADS, partner_code))
        followed = [_traces(*kind) for kind in kinds]
        partners = Partners(*(traces for traces, _ in followed))
        for function in self.functions:
            row = compiled.row(function)
            variant = variant_of(row)
            if refusal := compiled.refusal(function):
                tally.inconclusive[variant] = f"{row.name} does not build ({implementation}): {refusal}"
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
            if not (row.scope is Scope.DEVICES and _needs_no_device_barrier(implementation)):
                tally.suspects += [Suspect(describe_breach(compiled, function, each)) for each in broken]
        if not implementation.smp:
            subject = f"{compiled.arch} ordering: {implementation.origin}, {implementation.alternative}"
            tally.remarks.append(f"{subject}: without SMP it promises no order between CPUs.")
        return tally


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
    return Compiled(peer, [each for each in UPDATES + SC_STORES + SC_LOADS if each.name in peer.rows])


def _traces(functions: Sequence[Function], builds: Sequence[Compiled]) -> tuple[dict[Trace, str], str]:
    """The shortest way through each function, and why one could not be followed."""
    traces: dict[Trace, str] = {}
    for compiled in builds:
        for function in (each for each in functions if each.name in compiled.implementation.rows):
            name = f"{function.name} ({compiled.implementation})"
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
