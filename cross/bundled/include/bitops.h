/* Atomic operations on one bit of an array of words, and the spinlock that such a bit makes. */

#define BITS_PER_LONG (8 * sizeof(long))
#define BIT_WORD(nr, words) ((words) + (nr) / BITS_PER_LONG)
#define BIT_MASK(nr) (1UL << (nr) % BITS_PER_LONG)
#define BITOP(result, name) INLINE result name(unsigned int nr, unsigned long *words)
#define WITH_BIT(op, order, invert) (arch_fetch(op, order, BIT_WORD(nr, words), invert BIT_MASK(nr)) & BIT_MASK(nr))

BITOP(_Bool, test_bit) { return arch_read(relaxed, BIT_WORD(nr, words)) & BIT_MASK(nr); }
BITOP(_Bool, test_bit_acquire) { return arch_read(acquire, BIT_WORD(nr, words)) & BIT_MASK(nr); }
BITOP(void, set_bit) { (void)WITH_BIT(or, relaxed, ); }
BITOP(void, clear_bit) { (void)WITH_BIT(and, relaxed, ~); }
BITOP(void, change_bit) { (void)WITH_BIT(xor, relaxed, ); }
BITOP(_Bool, test_and_set_bit) { return WITH_BIT(or, full, ); }
BITOP(_Bool, test_and_clear_bit) { return WITH_BIT(and, full, ~); }
BITOP(_Bool, test_and_change_bit) { return WITH_BIT(xor, full, ); }
BITOP(_Bool, test_and_set_bit_lock) { return WITH_BIT(or, acquire, ); }
BITOP(void, clear_bit_unlock) { (void)WITH_BIT(and, release, ~); }
BITOP(void, __clear_bit_unlock) { clear_bit_unlock(nr, words); }

BITOP(_Bool, bit_spin_is_locked) { return test_bit(nr, words); }
BITOP(_Bool, bit_spin_trylock) { return !test_and_set_bit_lock(nr, words); }
BITOP(void, bit_spin_unlock) { clear_bit_unlock(nr, words); }
BITOP(void, __bit_spin_unlock) { __clear_bit_unlock(nr, words); }

BITOP(void, bit_spin_lock)
{
	while (!bit_spin_trylock(nr, words))
		while (bit_spin_is_locked(nr, words))
			;
}
