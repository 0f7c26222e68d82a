"""Armv8's memory model for user code on normal memory, with the names of Arm's own aarch64.cat.

It also judges 32-bit code: Arm's aarch32.cat is the same model.
"""

from functools import partial

from model.memory.execution import Candidate, Model
from model.memory.relation import Relation, acyclic, empty, union


def barrier(fence: str) -> tuple[str, str, str]:
    """Instruction, domain and types: `dmb ishld` gives ("dmb", "ish", "ld"), `dsb sy` ("dsb", "", "")."""
    instruction, _, option = fence.partition(" ")
    types = option[-2:] if option.endswith(("ld", "st")) else ""
    return instruction, option.removesuffix(types).removesuffix("sy"), types


def is_barrier(instructions: tuple[str, ...], types: str, fence: str) -> bool:
    """All threads share the inner domain, so only a non-shareable barrier does not reach them."""
    found = barrier(fence)
    return found[0] in instructions and found[1] != "nsh" and found[2] == types


def locally_ordered_before(x: Candidate) -> dict[str, Relation]:
    R, W, M, po = x.R, x.W, x.M, x.po
    # The read of an AMO into the zero register does not acquire, and DMB LD does not order it.
    returned = R - x.where(lambda e: e.no_return)
    A = returned & x.where(lambda e: e.order.acquire and not e.order.rcpc)
    Q = returned & x.where(lambda e: e.order.rcpc)
    L = W & x.where(lambda e: e.order.release)
    amo = x.rmw @ x.where(lambda e: e.op.is_amo)
    isb = x.where(lambda e: e.fence == "isb")

    def dmb(types: str) -> Relation:
        return x.across(partial(is_barrier, ("dmb", "dsb"), types))

    addr = R @ x.depends(lambda e: e.address.direct)
    data = R @ x.depends(lambda e: e.data.direct) @ W
    ctrl = R @ x.depends(lambda e: e.control.direct)
    pick_addr = R @ x.depends(lambda e: e.address.every)
    pick_data = R @ x.depends(lambda e: e.data.every) @ W
    pick_ctrl = R @ x.depends(lambda e: e.control.every)
    local_read_successor = W @ (x.po_loc - x.po_loc @ W @ x.po_loc) @ R
    return {
        "local write successor": x.po_loc @ W @ x.same_access @ W,
        "dependency-ordered-before": union(addr, data, ctrl @ W, addr @ po @ W, (addr | data) @ local_read_successor),
        "pick-ordered-before": union(pick_addr @ W, pick_data, pick_ctrl @ W, pick_addr @ po @ W),
        "atomic-ordered-before": x.rmw | x.rmw @ local_read_successor @ (A | Q),
        "barrier-ordered-before": union(
            M @ dmb("") @ M,
            returned @ dmb("ld") @ M,
            W @ dmb("st") @ W,
            (A @ amo @ L).range() @ po @ M,
            L @ po @ A,
            (A | Q) @ po @ M,
            M @ po @ L,
        ),
        "DSB-ordered-before": W @ x.across(partial(is_barrier, ("dsb",), "st")) @ M,
        "instruction-fetch-barrier-ordered-before": (pick_ctrl | pick_addr @ po) @ isb @ po @ M,
    }


def ordered_before(x: Candidate) -> Relation:
    local = union(*locally_ordered_before(x).values()).closure()
    picked = x.R @ x.depends(lambda e: e.address.every | e.forwarded.every)
    hazard = x.R @ x.po_loc @ x.R @ x.fre
    same_kind = x.R @ x.same_access @ x.R | x.W @ x.same_access @ x.W
    observed_by = (x.rfe | x.coe | x.fre) @ same_kind
    return local | picked @ local @ x.W | hazard | observed_by


ARMV8 = Model(
    "Armv8",
    {
        "internal visibility": lambda x: acyclic(x.co | x.rf | x.fr | x.po_loc | x.rmw),
        "atomicity": lambda x: empty(x.rmw & x.fre @ x.coe),
        "external visibility": lambda x: acyclic(ordered_before(x)),
    },
)
