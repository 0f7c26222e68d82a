"""The Linux kernel's atomic API. In each formula v is the object's old value, and m the mask of a bit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from model.calls.integers import S32, S64, U64, U128, Integer
from model.calls.meanings import CMPXCHG, LOAD, STORE, TRY_CMPXCHG, XCHG, Formula, Meaning, Returns
from model.calls.rows import CallOrder, CallRow, Scope

ATOMIC_T = "Documentation/atomic_t.txt"
ATOMIC_BITOPS = "Documentation/atomic_bitops.txt"
MEMORY_BARRIERS = "Documentation/memory-barriers.txt"

RELAXED, ACQUIRE, RELEASE, FULL = CallOrder.RELAXED, CallOrder.ACQUIRE, CallOrder.RELEASE, CallOrder.FULL
# The orders that a function comes in, by the suffix of its name. A failure is always unordered.
Orders = dict[str, CallOrder]
UNORDERED: Orders = {"": RELAXED}
ORDERED: Orders = {"": FULL}
ANY_ORDER: Orders = {**ORDERED, "_relaxed": RELAXED, "_acquire": ACQUIRE, "_release": RELEASE}
LOCAL: Orders = {"_local": RELAXED}

# fmt: off
ARITHMETIC: dict[str, tuple[str, Formula]] = {
    "add":    ("$a, $p", lambda v, a: v + a),
    "sub":    ("$a, $p", lambda v, a: v - a),
    "inc":    ("$p",     lambda v: v + 1),
    "dec":    ("$p",     lambda v: v - 1),
}
BITWISE: dict[str, tuple[str, Formula]] = {
    "and":    ("$a, $p", lambda v, a: v & a),
    "andnot": ("$a, $p", lambda v, a: v & ~a),
    "or":     ("$a, $p", lambda v, a: v | a),
    "xor":    ("$a, $p", lambda v, a: v ^ a),
}
SWAPS = {
    "xchg":        ("$p, $a",     XCHG),
    "cmpxchg":     ("$p, $a, $b", CMPXCHG),
    "try_cmpxchg": ("$p, $e, $b", TRY_CMPXCHG),
}


def _counter_operations(counter: Integer) -> Iterator[tuple[str, str, Orders, Meaning]]:
    for name, (arguments, update) in (ARITHMETIC | BITWISE).items():
        yield name, arguments, UNORDERED, Meaning(update)
        yield f"fetch_{name}", arguments, ANY_ORDER, Meaning(update, Returns.OLD)
        if name in ARITHMETIC:
            yield f"{name}_return", arguments, ANY_ORDER, Meaning(update, Returns.NEW)
    for name, (arguments, meaning) in SWAPS.items():
        yield name, arguments, ANY_ORDER, meaning

    add_unless = Meaning(lambda v, a, b: v + a, Returns.SUCCESS, when=lambda v, a, b: v != b)
    yield from (
        ("read",                "$p",         {**UNORDERED, "_acquire": ACQUIRE}, LOAD),
        ("set",                 "$p, $a",     {**UNORDERED, "_release": RELEASE}, STORE),
        ("sub_and_test",        "$a, $p",     ORDERED,   Meaning(lambda v, a: v - a, Returns.IS_ZERO)),
        ("dec_and_test",        "$p",         ORDERED,   Meaning(lambda v: v - 1, Returns.IS_ZERO)),
        ("inc_and_test",        "$p",         ORDERED,   Meaning(lambda v: v + 1, Returns.IS_ZERO)),
        ("add_negative",        "$a, $p",     ANY_ORDER, Meaning(lambda v, a: v + a, Returns.IS_NEGATIVE)),
        ("add_unless",          "$p, $a, $b", ORDERED,   add_unless),
        ("fetch_add_unless",    "$p, $a, $b", ORDERED,   replace(add_unless, returns=Returns.OLD)),
        ("inc_not_zero",        "$p",         ORDERED,   Meaning(lambda v: v + 1, Returns.SUCCESS, lambda v: v != 0)),
        ("inc_unless_negative", "$p",         ORDERED,   Meaning(lambda v: v + 1, Returns.SUCCESS, lambda v: v >= 0)),
        ("dec_unless_positive", "$p",         ORDERED,   Meaning(lambda v: v - 1, Returns.SUCCESS, lambda v: v <= 0)),
    )

    # The kernel-doc tests the old value and the generic code the difference. They part where it overflows.
    def subtract_if_positive(difference: Formula) -> Meaning:
        return Meaning(
            difference, Returns.NEW,
            when=lambda *values: difference(*values) >= 0,
            either_way=lambda *values: counter.convert(difference(*values)) != difference(*values),
        )

    yield "dec_if_positive", "$p",     ORDERED, subtract_if_positive(lambda v: v - 1)
    yield "sub_if_positive", "$p, $a", ORDERED, subtract_if_positive(lambda v, a: v - a)


TAKE_BIT = Meaning(lambda v, m: v | m, when=lambda v, m: not v & m)
CLEAR_BIT = Meaning(lambda v, m: v & ~m)
UNLOCK = replace(CLEAR_BIT, requires=lambda v, m: v & m)
BITOPS = (
    ("test_bit",              RELAXED, Meaning(returns=Returns.WAS_SET)),
    ("test_bit_acquire",      ACQUIRE, Meaning(returns=Returns.WAS_SET)),
    ("set_bit",               RELAXED, Meaning(lambda v, m: v | m)),
    ("clear_bit",             RELAXED, CLEAR_BIT),
    ("change_bit",            RELAXED, Meaning(lambda v, m: v ^ m)),
    ("test_and_set_bit",      FULL,    Meaning(lambda v, m: v | m, Returns.WAS_SET)),
    ("test_and_clear_bit",    FULL,    Meaning(lambda v, m: v & ~m, Returns.WAS_SET)),
    ("test_and_change_bit",   FULL,    Meaning(lambda v, m: v ^ m, Returns.WAS_SET)),
    ("test_and_set_bit_lock", ACQUIRE, replace(TAKE_BIT, returns=Returns.WAS_SET)),
    ("clear_bit_unlock",      RELEASE, CLEAR_BIT),
    ("__clear_bit_unlock",    RELEASE, CLEAR_BIT),
    ("bit_spin_lock",         ACQUIRE, Meaning(TAKE_BIT.update, requires=TAKE_BIT.when)),
    ("bit_spin_trylock",      ACQUIRE, replace(TAKE_BIT, returns=Returns.SUCCESS)),
    ("bit_spin_unlock",       RELEASE, UNLOCK),
    ("__bit_spin_unlock",     RELEASE, UNLOCK),
    ("bit_spin_is_locked",    RELAXED, Meaning(returns=Returns.WAS_SET)),
)
ACCESSES = (
    ("READ_ONCE",         "*$p",     RELAXED, LOAD),
    ("WRITE_ONCE",        "*$p, $a", RELAXED, STORE),
    ("smp_load_acquire",  "$p",      ACQUIRE, LOAD),
    ("smp_store_release", "$p, $a",  RELEASE, STORE),
)
BARRIERS = (
    ("smp_mb",                CallOrder.FULL,          Scope.ALL_CPUS),
    ("smp_rmb",               CallOrder.READS,         Scope.ALL_CPUS),
    ("smp_wmb",               CallOrder.WRITES,        Scope.ALL_CPUS),
    ("smp_mb__before_atomic", CallOrder.BEFORE_ATOMIC, Scope.ALL_CPUS),
    ("smp_mb__after_atomic",  CallOrder.AFTER_ATOMIC,  Scope.ALL_CPUS),
    ("mb",                    CallOrder.FULL,          Scope.DEVICES),
    ("rmb",                   CallOrder.READS,         Scope.DEVICES),
    ("wmb",                   CallOrder.WRITES,        Scope.DEVICES),
)
# fmt: on

SCALARS = tuple(Integer(size, signed) for size in (1, 2, 4, 8) for signed in (False, True))
HALVES = "(u64 *)$p, (u64 *)$p + 1, (u64)$a, (u64)(($T)$a >> 64), (u64)$b, (u64)(($T)$b >> 64)"
"""The arguments of cmpxchg_double, which cmpxchg128 replaced."""


def _counters(word: int) -> Iterator[CallRow]:
    for prefix, counter in (("atomic", S32), ("atomic64", S64), ("atomic_long", Integer(word, True))):
        for family, arguments, orders, meaning in _counter_operations(counter):
            for suffix, order in orders.items():
                name = f"{prefix}_{family}{suffix}"
                call = f"{name}({arguments})"
                if prefix == "atomic_long":  # To C, long is another type than s32 or s64 of the same size.
                    call = call.replace("$e", "(long *)$e")
                yield CallRow(name, name, family, call, meaning, order, ATOMIC_T, counter, pointee=f"{prefix}_t")


def _swaps(word: int) -> Iterator[CallRow]:
    macros = [(name, name, SCALARS) for name in SWAPS]
    for family in ("cmpxchg", "try_cmpxchg"):
        macros.append((family, f"{family}64", (U64, S64)))
        if word == 8:
            macros.append((family, f"{family}128", (U128,)))
    for family, stem, types in macros:
        yield from _macro(family, stem, *SWAPS[family], ANY_ORDER if family == "xchg" else ANY_ORDER | LOCAL, *types)
    if word == 8:
        yield from _macro("cmpxchg_double", "cmpxchg_double", HALVES, TRY_CMPXCHG, ORDERED | LOCAL, U128)


def _macro(
    family: str, stem: str, arguments: str, meaning: Meaning, orders: Orders, *types: Integer
) -> Iterator[CallRow]:
    for suffix, order in orders.items():
        function, scope = stem + suffix, Scope.OWN_CPU if suffix in LOCAL else Scope.ALL_CPUS
        for scalar in types:
            name, call = f"{function}.{scalar}", f"{function}({arguments})"
            yield CallRow(name, function, family, call, meaning, order, ATOMIC_T, scalar, scope=scope)


def _bitops(word: int) -> Iterator[CallRow]:
    for name, order, meaning in BITOPS:
        row = CallRow(name, name, name, f"{name}($a, $p)", meaning, order, ATOMIC_BITOPS, Integer(word, False))
        yield replace(row, pointee="unsigned long", bitmap=True, owns_word=name.startswith("__"))


def _barriers(word: int) -> Iterator[CallRow]:
    for name, arguments, order, meaning in ACCESSES:
        for scalar in SCALARS:
            if scalar.size <= word:
                call = f"{name}({arguments})"
                yield CallRow(f"{name}.{scalar}", name, name, call, meaning, order, MEMORY_BARRIERS, scalar)
    for name, order, scope in BARRIERS:
        yield CallRow(name, name, name, f"{name}()", Meaning(), order, MEMORY_BARRIERS, scope=scope)


@cache
def kernel_rows(word: int) -> dict[str, CallRow]:
    """By name, for a target whose `long` has this many bytes. No tree offers them all."""
    return {row.name: row for rows in (_counters, _swaps, _bitops, _barriers) for row in rows(word)}
