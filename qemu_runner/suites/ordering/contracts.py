"""Holds compiled functions against their ordering contracts. Nothing is run."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from cross.calls.implementation import Implementation
from cross.calls.messages import missing_name
from cross.calls.source import call_text
from cross.kernel.implementation import Linux
from model.calls.rows import CallOrder, CallRow, Scope
from model.isa.hart import BeyondModel
from model.memory.contracts.guarantees import NO_PARTNERS, Partners, has_partners
from model.memory.contracts.judge import BrokenGuarantee, broken_guarantees, is_seq_cst
from model.memory.contracts.traces import TracedPath
from model.memory.litmus.writing import Trace
from qemu_runner.suites.base import Tally
from qemu_runner.suites.ordering.blame import FULL_BARRIERS, origin_of
from qemu_runner.suites.ordering.compiled import Caller, Compiled, variant_of

# The partners: the functions that a contract speaks of, besides the one that has it.
UPDATES = tuple(
    Caller(name, used=False)
    for name in ("atomic_inc", "set_bit", "__atomic_fetch_add.4.relaxed", "__atomic_exchange_n.4.relaxed")
)
SC_STORES = (Caller("__atomic_store_n.4.seq_cst"), Caller("__atomic_exchange_n.4.seq_cst"))
SC_LOADS = (Caller("__atomic_load_n.4.seq_cst"),)


class ContractFailure(NamedTuple):
    caller: Caller
    broken: BrokenGuarantee | None
    """None if it does not build."""
    origin: str = ""
    is_seq_cst: bool = False
    """Whether a function that is no full barrier would still do for seq_cst."""


class ContractChecker:
    def __init__(self, implementation: Implementation, callers: Sequence[Caller], peers: Sequence[Implementation]):
        """`peers` are the implementations whose seq_cst code this one may be linked with, itself among them."""
        self.implementation, self.callers, self.tally = implementation, callers, Tally()
        self.compiled = Compiled(implementation, callers)
        if not any(has_partners(implementation.rows[each.name]) for each in callers):
            peers = [implementation]
        wanted = UPDATES + SC_STORES + SC_LOADS + FULL_BARRIERS
        self.partner_code = [Compiled(peer, [each for each in wanted if each.name in peer.rows]) for peer in peers]
        self.own = self.partner_code[peers.index(implementation)]

    def failures(self) -> Iterator[ContractFailure]:
        implementation = self.implementation
        for caller in self.callers:
            row = implementation.rows[caller.name]
            refusal = self.compiled.refusal(caller)
            if refusal and _is_absent(implementation, row, refusal):
                self.tally.inconclusive[variant_of(row)] = implementation.absence
                continue
            try:
                yield from [ContractFailure(caller, None)] if refusal else self._judge(caller, row)
                self.tally.checked[variant_of(row)] += 1
            except BeyondModel as reason:
                self.tally.unjudged[variant_of(row)] = f"{caller} ({implementation}): {reason}"
        if not implementation.smp:
            subject = f"{implementation.arch} ordering: {implementation.origin}, {implementation.alternative}"
            self.tally.remarks.append(f"{subject}: without SMP it promises no order between CPUs.")

    def _judge(self, caller: Caller, row: CallRow) -> Iterator[ContractFailure]:
        paths = self.compiled.paths(caller)
        partners = self._partners if has_partners(row) else NO_PARTNERS
        broken = broken_guarantees(self.compiled.arch, row, paths, self.implementation.smp, partners)
        self.tally.programs += 1
        self.tally.coverage[f"result: {'used' if caller.used else 'unused'}"] += 1
        self.tally.coverage.update(f"path: {'success' if path.succeeds else 'failure'}" for path in paths)
        if row.scope is Scope.DEVICES and _needs_no_device_barrier(self.implementation):
            return
        for each in broken:
            alike = [path for path in paths if path.succeeds == each.path.succeeds]
            yield ContractFailure(caller, each, origin_of(self.own, row, broken), self._is_seq_cst(row, alike))

    @cached_property
    def _partners(self) -> Partners:
        updates = _traces(UPDATES, [self.own])
        return Partners(updates, _traces(SC_STORES, self.partner_code), _traces(SC_LOADS, self.partner_code))

    def _is_seq_cst(self, row: CallRow, paths: Sequence[TracedPath]) -> bool:
        """Whether a fully ordered function is seq_cst beside the implementation's own loads and stores."""
        if row.order is CallOrder.FULL:
            with suppress(BeyondModel):
                own = Partners({}, _traces(SC_STORES, [self.own]), _traces(SC_LOADS, [self.own]))
                return bool(own.sc_stores and own.sc_loads) and is_seq_cst(self.own.arch, row, paths, own)
        return False


def _traces(callers: Sequence[Caller], builds: Sequence[Compiled]) -> dict[Trace, str]:
    """The trace of the shortest path through each partner, with a description. Raises BeyondModel."""
    traces: dict[Trace, str] = {}
    for compiled in builds:
        for caller in filter(compiled.offers, callers):
            name = f"{call_text(compiled.rows[caller.name])} from {compiled.implementation.in_words}"
            try:
                traces.setdefault(compiled.paths(caller)[0].trace, name)
            except BeyondModel as reason:
                raise BeyondModel(f"its contract speaks of {name}, and there {reason}") from None
    return traces


def _is_absent(implementation: Implementation, row: CallRow, refusal: str) -> bool:
    """GCC's manual lets it leave a __sync builtin to an external function, which then is no code of GCC's."""
    left_to_others = row.function.startswith("__sync") and missing_name(refusal) == f"{row.function}_{row.type.size}"
    return bool(implementation.lacks(row)) or left_to_others or implementation.is_absence(row, refusal)


def _needs_no_device_barrier(implementation: Implementation) -> bool:
    """32-bit Arm without SMP may map DMA memory as strongly ordered, and then mb() is rightly empty."""
    return (
        isinstance(implementation, Linux)
        and implementation.arch == "arm"
        and not implementation.smp
        and "CONFIG_ARM_DMA_MEM_BUFFERABLE" not in implementation.prepared.options
    )
