/* arm64: load- and store-exclusive loops, or with -DLSE the single instructions of Armv8.1. */

#define mb() __asm__ volatile("dsb sy" : : : "memory")
#define rmb() __asm__ volatile("dsb ld" : : : "memory")
#define wmb() __asm__ volatile("dsb st" : : : "memory")
#define smp_mb() __asm__ volatile("dmb ish" : : : "memory")
#define smp_rmb() __asm__ volatile("dmb ishld" : : : "memory")
#define smp_wmb() __asm__ volatile("dmb ishst" : : : "memory")

/*
 * Runs `form` with the size suffix and register prefix that suit *p. It sets was_ from a_ and b_.
 * The loads zero-extend, so a value to compare must be zero-extended too.
 */
#define SIZED(form, p, a, b, ...) ({						\
	typeof(*(p)) *p_ = (p);							\
	u64 a_ = (u64)(a) & ~0ULL >> (64 - 8 * sizeof(*p_)), b_ = (b), was_;	\
	switch (sizeof(*p_)) {							\
	case 1: form("b", "w", __VA_ARGS__); break;				\
	case 2: form("h", "w", __VA_ARGS__); break;				\
	case 4: form("", "w", __VA_ARGS__); break;				\
	case 8: form("", "x", __VA_ARGS__); break;				\
	}									\
	(typeof(*p_))was_;							\
})

#define LOAD_ACQUIRE(size, r, ...)	\
	__asm__ volatile("ldar" size " %" r "0, %1" : "=r"(was_) : "Q"(*p_) : "memory")
#define STORE_RELEASE(size, r, ...)	\
	__asm__ volatile("stlr" size " %" r "1, %0" : "=Q"(*p_) : "r"(was_ = a_) : "memory")
#define READ_relaxed(p) READ_ONCE(*(p))
#define READ_acquire(p) SIZED(LOAD_ACQUIRE, p, 0, 0, )
#define SET_relaxed(p, value) WRITE_ONCE(*(p), value)
#define SET_release(p, value) ((void)SIZED(STORE_RELEASE, p, value, 0, ))
#define arch_read(order, p) READ_##order(p)
#define arch_set(order, p, value) SET_##order(p, value)
#define arch_cmpxchg64 arch_cmpxchg

#ifdef LSE

#define SUFFIX_relaxed ""
#define SUFFIX_acquire "a"
#define SUFFIX_release "l"
#define SUFFIX_full "al"

#define AMO(size, r, mnemonic, order)						\
	__asm__ volatile(mnemonic SUFFIX_##order size " %" r "2, %" r "0, %1"	\
		: "=r"(was_), "+Q"(*p_) : "r"(a_) : CLOBBER_##order)
#define CAS(size, r, order)							\
	__asm__ volatile("cas" SUFFIX_##order size " %" r "0, %" r "3, %1"	\
		: "=r"(was_), "+Q"(*p_) : "0"(a_), "r"(b_) : CLOBBER_##order)

#define FETCH_add(order, p, value) SIZED(AMO, p, value, 0, "ldadd", order)
#define FETCH_and(order, p, value) SIZED(AMO, p, ~(value), 0, "ldclr", order)
#define FETCH_or(order, p, value) SIZED(AMO, p, value, 0, "ldset", order)
#define FETCH_xor(order, p, value) SIZED(AMO, p, value, 0, "ldeor", order)
#define arch_fetch(op, order, p, value) FETCH_##op(order, p, value)
#define arch_xchg(order, p, value) SIZED(AMO, p, value, 0, "swp", order)
#define arch_cmpxchg(order, p, old, new) SIZED(CAS, p, old, new, order)

#define arch_cmpxchg128(order, p, old, new) ({						\
	unsigned __int128 *p_ = (p), old_ = (old), new_ = (new);			\
	register u64 x0 __asm__("x0") = old_, x1 __asm__("x1") = old_ >> 64;		\
	register u64 x2 __asm__("x2") = new_, x3 __asm__("x3") = new_ >> 64;		\
	__asm__ volatile("casp" SUFFIX_##order " %0, %1, %3, %4, %2"			\
		: "+r"(x0), "+r"(x1), "+Q"(*p_) : "r"(x2), "r"(x3) : CLOBBER_##order);	\
	(unsigned __int128)x1 << 64 | x0;						\
})

#else

/* An acquiring load and a releasing store make no full barrier: accesses could meet between them. */
#define LOAD_relaxed "ldx"
#define LOAD_acquire "ldax"
#define LOAD_release "ldx"
#define LOAD_full "ldx"
#define STORE_relaxed "stx"
#define STORE_acquire "stx"
#define STORE_release "stlx"
#define STORE_full "stlx"
#define AFTER_relaxed ""
#define AFTER_acquire ""
#define AFTER_release ""
#define AFTER_full "dmb ish"

/* `body` turns [old] into [new], or leaves for label 2. */
#define EXCLUSIVE(size, r, order, body, stored) ({						\
	u64 new_, failed_;									\
	__asm__ volatile(									\
		"1:	" LOAD_##order "r" size " %" r "[old], %[at]\n"				\
		"	" body "\n"								\
		"	" STORE_##order "r" size " %w[failed], %" r "[" stored "], %[at]\n"	\
		"	cbnz %w[failed], 1b\n"							\
		"	" AFTER_##order "\n"							\
		"2:"										\
		: [old] "=&r"(was_), [new] "=&r"(new_), [failed] "=&r"(failed_), [at] "+Q"(*p_)	\
		: [a] "r"(a_), [b] "r"(b_)							\
		: CLOBBER_##order);								\
})

#define MNEMONIC_add "add"
#define MNEMONIC_and "and"
#define MNEMONIC_or "orr"
#define MNEMONIC_xor "eor"

#define arch_fetch(op, order, p, value)	\
	SIZED(EXCLUSIVE, p, value, 0, order, MNEMONIC_##op " %[new], %[old], %[a]", "new")
#define arch_xchg(order, p, value) SIZED(EXCLUSIVE, p, value, 0, order, "", "a")
#define arch_cmpxchg(order, p, old, new)	\
	SIZED(EXCLUSIVE, p, old, new, order, "eor %[new], %[old], %[a]\n cbnz %[new], 2f", "b")

/* LDXP reads both halves at once only if STXP then succeeds, so a miss stores the old value again. */
#define arch_cmpxchg128(order, p, old, new) ({									\
	unsigned __int128 *p_ = (p), old_ = (old), new_ = (new);						\
	u64 low_, high_, next_low_, next_high_, failed_;							\
	__asm__ volatile(											\
		"1:	" LOAD_##order "p %0, %1, %5\n"								\
		"	cmp %0, %6\n"										\
		"	ccmp %1, %7, #0, eq\n"									\
		"	csel %2, %8, %0, eq\n"									\
		"	csel %3, %9, %1, eq\n"									\
		"	" STORE_##order "p %w4, %2, %3, %5\n"							\
		"	cbnz %w4, 1b\n"										\
		"	" AFTER_##order										\
		: "=&r"(low_), "=&r"(high_), "=&r"(next_low_), "=&r"(next_high_), "=&r"(failed_), "+Q"(*p_)	\
		: "r"((u64)old_), "r"((u64)(old_ >> 64)), "r"((u64)new_), "r"((u64)(new_ >> 64))		\
		: "cc", "memory");										\
	(unsigned __int128)high_ << 64 | low_;									\
})

#endif
