"""The `__sync` and `__atomic` builtins of GCC's manual. In each formula v is the object's old value."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from model.calls.integers import U8, Integer
from model.calls.meanings import CMPXCHG, LOAD, STORE, TRY_CMPXCHG, XCHG, Formula, Meaning, Returns
from model.calls.rows import CallOrder, CallRow, Scope

SYNC = "GCC manual, Legacy __sync Built-in Functions for Atomic Memory Access"
ATOMIC = "GCC manual, Built-in Functions for Memory Model Aware Atomic Operations"

RELAXED, CONSUME, ACQUIRE, RELEASE = CallOrder.RELAXED, CallOrder.CONSUME, CallOrder.ACQUIRE, CallOrder.RELEASE
ACQ_REL, SEQ_CST, FULL = CallOrder.ACQ_REL, CallOrder.SEQ_CST, CallOrder.FULL
ANY_ORDER = (RELAXED, CONSUME, ACQUIRE, RELEASE, ACQ_REL, SEQ_CST)
LOAD_ORDERS = (RELAXED, CONSUME, ACQUIRE, SEQ_CST)
STORE_ORDERS = (RELAXED, RELEASE, SEQ_CST)
CLEAR = Meaning(lambda v: 0)
# Given the constant 1, a target may merely take a lock and store what it likes. These targets take 0 to 1.
LOCK_OR_EXCHANGE = replace(XCHG, requires_if_constant=lambda v, a: a != 1 or v in (0, 1))

# fmt: off
FAILURE_ORDERS = {  # Neither release nor acq_rel, and no stronger than the order of success.
    RELAXED: (RELAXED,),
    CONSUME: (RELAXED, CONSUME),
    ACQUIRE: (RELAXED, CONSUME, ACQUIRE),
    RELEASE: (RELAXED,),
    ACQ_REL: (RELAXED, CONSUME, ACQUIRE),
    SEQ_CST: (RELAXED, CONSUME, ACQUIRE, SEQ_CST),
}
OPERATIONS: dict[str, Formula] = {
    "add":  lambda v, a: v + a,
    "sub":  lambda v, a: v - a,
    "and":  lambda v, a: v & a,
    "or":   lambda v, a: v | a,
    "xor":  lambda v, a: v ^ a,
    "nand": lambda v, a: ~(v & a),
}
FETCHES = {op: Meaning(update, Returns.OLD) for op, update in OPERATIONS.items()}
UPDATES = {op: Meaning(update, Returns.NEW) for op, update in OPERATIONS.items()}
SYNC_BUILTINS = (
    *((f"fetch_and_{op}",     "$p, $a",     FULL,    meaning) for op, meaning in FETCHES.items()),
    *((f"{op}_and_fetch",     "$p, $a",     FULL,    meaning) for op, meaning in UPDATES.items()),
    ("val_compare_and_swap",  "$p, $a, $b", FULL,    CMPXCHG),
    ("bool_compare_and_swap", "$p, $a, $b", FULL,    TRY_CMPXCHG),
    ("lock_test_and_set",     "$p, $a",     ACQUIRE, LOCK_OR_EXCHANGE),
    ("lock_release",          "$p",         RELEASE, CLEAR),
)
ATOMIC_BUILTINS = (  # The generic forms, which lack the _n, pass values by address.
    *((f"fetch_{op}", "{}($p, $a, {})", ANY_ORDER, meaning) for op, meaning in FETCHES.items()),
    *((f"{op}_fetch", "{}($p, $a, {})", ANY_ORDER, meaning) for op, meaning in UPDATES.items()),
    ("load_n",     "{}($p, {})",                                   LOAD_ORDERS,  LOAD),
    ("load",       "({{ $T r; {}($p, &r, {}); r; }})",             LOAD_ORDERS,  LOAD),
    ("store_n",    "{}($p, $a, {})",                               STORE_ORDERS, STORE),
    ("store",      "({{ $T n = $a; {}($p, &n, {}); }})",           STORE_ORDERS, STORE),
    ("exchange_n", "{}($p, $a, {})",                               ANY_ORDER,    XCHG),
    ("exchange",   "({{ $T n = $a, r; {}($p, &n, &r, {}); r; }})", ANY_ORDER,    XCHG),
)
COMPARE_EXCHANGES = (
    ("compare_exchange_n", "{}($p, $e, $b, {})"),
    ("compare_exchange",   "({{ $T n = $b; {}($p, $e, &n, {}); }})"),
)
# A flag is clear or set, and these targets write "set" as 1.
TEST_AND_SET = Meaning(lambda v: 1, Returns.WAS_SET, requires=lambda v: v in (0, 1))
BYTE_BUILTINS = (
    ("test_and_set", "{}($p, {})", ANY_ORDER,    TEST_AND_SET),
    ("clear",        "{}($p, {})", STORE_ORDERS, CLEAR),
)
# fmt: on
LOCK_FREE = "(__atomic_is_lock_free(sizeof *$p, 0) || !__atomic_always_lock_free(sizeof *$p, 0))"
"""Either answer is the compiler's to give, but what is always lock-free is lock-free now."""


def _constant(order: CallOrder) -> str:
    return f"__ATOMIC_{order.name}"


def _sync(scalar: Integer) -> Iterator[CallRow]:
    for family, arguments, order, meaning in SYNC_BUILTINS:
        function = f"__sync_{family}"
        call = f"{function}({arguments})"
        # The manual calls these full barriers, and makes no exception for a comparison that fails.
        yield CallRow(f"{function}.{scalar.size}", function, family, call, meaning, order, SYNC, scalar, order)


def _atomic(scalar: Integer) -> Iterator[CallRow]:
    for stem, template, orders, meaning in ATOMIC_BUILTINS + (BYTE_BUILTINS if scalar == U8 else ()):
        function, family = f"__atomic_{stem}", stem.removesuffix("_n")
        for order in orders:
            call = template.format(function, _constant(order))
            yield CallRow(f"{function}.{scalar.size}.{order}", function, family, call, meaning, order, ATOMIC, scalar)
    function, true = "__atomic_is_lock_free", Meaning(returns=Returns.SUCCESS)
    yield CallRow(f"{function}.{scalar.size}", function, "is_lock_free", LOCK_FREE, true, RELAXED, ATOMIC, scalar)


def _compare_exchanges(scalar: Integer) -> Iterator[CallRow]:
    for stem, template in COMPARE_EXCHANGES:
        function = f"__atomic_{stem}"
        for weak, strength in enumerate(("strong", "weak")):
            for order, failure_orders in FAILURE_ORDERS.items():
                for failure in failure_orders:
                    name = f"{function}.{scalar.size}.{strength}.{order}.{failure}"
                    call = template.format(function, f"{weak}, {_constant(order)}, {_constant(failure)}")
                    row = CallRow(name, function, "compare_exchange", call, TRY_CMPXCHG, order, ATOMIC, scalar)
                    yield replace(row, failure_order=failure, weak=bool(weak))


def _fences() -> Iterator[CallRow]:
    function = "__sync_synchronize"
    yield CallRow(function, function, "synchronize", f"{function}()", Meaning(), FULL, SYNC)
    for family, scope in (("thread_fence", Scope.ALL_CPUS), ("signal_fence", Scope.OWN_CPU)):
        function = f"__atomic_{family}"
        for order in ANY_ORDER:
            call = f"{function}({_constant(order)})"
            yield CallRow(f"{function}.{order}", function, family, call, Meaning(), order, ATOMIC, scope=scope)


@cache
def builtin_rows(word: int) -> dict[str, CallRow]:
    """By name, for a target whose `long` has this many bytes. Each is unsigned; see `signed_twin`."""
    scalars = [Integer(size, False) for size in (1, 2, 4, 8, 16) if size <= 2 * word]
    rows = [row for kind in (_sync, _atomic, _compare_exchanges) for scalar in scalars for row in kind(scalar)]
    return {row.name: row for row in (*rows, *_fences())}


def is_builtin(row: CallRow) -> bool:
    return row.source in (SYNC, ATOMIC)


@cache
def signed_twin(row: CallRow) -> CallRow:
    """The same builtin, under the same name, on the signed type of its size."""
    return replace(row, type=Integer(row.type.size, True))
