"""Fixed-width arithmetic. Values are unsigned integers; sizes are in bytes."""

from collections.abc import Callable

Combine = Callable[[int, int, int], int]
"""What a read-modify-write stores, from (old value, operand, size). The caller cuts it to size."""


def mask(size: int) -> int:
    return (1 << 8 * size) - 1


def signed(value: int, size: int) -> int:
    """The low `size` bytes of a value, read as two's complement."""
    sign = 1 << 8 * size - 1
    return (value & sign - 1) - (value & sign)


def low_twelve(value: int) -> int:
    """The low twelve bits of a value, read as two's complement, as RISC-V's immediates are."""
    return (value + 0x800 & 0xFFF) - 0x800


def swap(old: int, operand: int, size: int) -> int:
    return operand


def add(old: int, operand: int, size: int) -> int:
    return old + operand


def subtract(old: int, operand: int, size: int) -> int:
    return old - operand


def bit_and(old: int, operand: int, size: int) -> int:
    return old & operand


def bit_or(old: int, operand: int, size: int) -> int:
    return old | operand


def bit_xor(old: int, operand: int, size: int) -> int:
    return old ^ operand


def bit_clear(old: int, operand: int, size: int) -> int:
    return old & ~operand


def or_not(value: int, operand: int, size: int) -> int:
    return value | ~operand


def signed_min(old: int, operand: int, size: int) -> int:
    return min(signed(old, size), signed(operand, size))


def signed_max(old: int, operand: int, size: int) -> int:
    return max(signed(old, size), signed(operand, size))


def unsigned_min(old: int, operand: int, size: int) -> int:
    return min(old, operand)


def unsigned_max(old: int, operand: int, size: int) -> int:
    return max(old, operand)


def multiply(value: int, factor: int, size: int) -> int:
    return value * factor


def quotient(dividend: int, divisor: int) -> int:
    """Rounded towards zero."""
    magnitude = abs(dividend) // abs(divisor)
    return magnitude if (dividend < 0) == (divisor < 0) else -magnitude


def shift_left(value: int, amount: int, size: int) -> int:
    """Shifts and rotations take their amount modulo the width."""
    return value << amount % (8 * size)


def shift_right(value: int, amount: int, size: int) -> int:
    return (value & mask(size)) >> amount % (8 * size)


def shift_right_signed(value: int, amount: int, size: int) -> int:
    return signed(value, size) >> amount % (8 * size)


def rotate_right(value: int, amount: int, size: int) -> int:
    return shift_right(value, amount, size) | shift_left(value, -amount, size)


def reverse_bytes(value: int, size: int) -> int:
    return int.from_bytes(value.to_bytes(size, "little"), "big")
