"""Which errors of GCC, Clang and their linkers mean that a kernel function is not offered."""

import pytest

from cross.bundled import bundled_for
from cross.toolchain import Toolchain

ASSERTION = "a.h:1:2: error: call to '__compiletime_assert_7' declared with attribute error: BUILD_BUG failed"


def is_absence(arch, name, error):
    implementation = bundled_for(Toolchain(arch, ("gcc",), "gcc", "12", ""), "-O2")[0]
    return implementation.is_absence(implementation.rows[name], error)


@pytest.mark.parametrize(
    ("arch", "name", "error"),
    [
        ("aarch64", "cmpxchg128.u128", "undefined symbol cmpxchg128"),
        ("riscv64", "cmpxchg_double.u128", "undefined symbol arch_cmpxchg_double"),
        ("riscv64", "try_cmpxchg128_local.u128", "undefined symbol arch_cmpxchg128_local"),
        ("arm", "cmpxchg64_acquire.u64", "undefined symbol arch_cmpxchg64"),
        ("arm", "atomic_sub_if_positive", "error: call to undeclared function 'atomic_sub_if_positive'; ISO C99"),
        ("arm", "cmpxchg.u64", "undefined symbol __bad_cmpxchg"),
        ("riscv64", "xchg.u8", ASSERTION),
        ("riscv32", "cmpxchg64.u64", "a.h:1: Error: unrecognized opcode `lr.d a4,0(a0)'"),
        ("riscv32", "xchg.u64", "error: instruction requires the following: RV64I Base Instruction Set"),
    ],
)
def test_absent(arch, name, error):
    assert is_absence(arch, name, error)


@pytest.mark.parametrize(
    ("arch", "name", "error"),
    [
        ("aarch64", "cmpxchg128.u128", "undefined symbol __cmpxchg128_bm"),
        ("aarch64", "cmpxchg128.u128", "a.h:1: Error: unknown mnemonic `csap' -- `csap x0,x1,x2,x3,[x4]'"),
        ("arm", "cmpxchg64_local.u64", "undefined symbol arch_cmpxchg64_relaxed"),
        ("arm", "cmpxchg64.u64", "a.h:1:2: error: 'prt' undeclared (first use in this function)"),
        ("arm", "atomic_add", "undefined symbol arch_atomic_add"),
        ("arm", "xchg.u8", "undefined symbol arch_xchg"),
        ("arm", "cmpxchg.u32", "undefined symbol __bad_cmpxchg"),
        ("arm", "atomic64_xchg", ASSERTION),
        ("arm", "smp_mb", ASSERTION),
        ("riscv64", "cmpxchg64.u64", ASSERTION),
        ("riscv64", "xchg.u8", "undefined symbol BUILD_BUGG"),
        ("riscv32", "cmpxchg64.u64", "a.h:1: Error: unrecognized opcode `lr.dd a4,0(a0)'"),
    ],
)
def test_broken(arch, name, error):
    assert not is_absence(arch, name, error)
