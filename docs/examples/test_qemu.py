"""Checks the QEMU on the PATH from a test of your own: pytest test_qemu.py"""

from hypothesis import example, given

import atomcheck
from atomcheck import strategies


@given(strategies.cases("aarch64", only="ldadd"))
@example(atomcheck.Case("aarch64", "ldadd x1, x0, [x0]", start={"x0": "mem+0", "x1": 3, "mem": "ff"}))
def test_ldadd(case):
    atomcheck.check(case)
