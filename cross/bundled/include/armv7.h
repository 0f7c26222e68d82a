/* ARMv7: LDREX/STREX loops, ordered by DMB. */

#define mb() __asm__ volatile("dsb sy" : : : "memory")
#define rmb() __asm__ volatile("dsb sy" : : : "memory")
#define wmb() __asm__ volatile("dsb st" : : : "memory")
#define smp_mb() __asm__ volatile("dmb ish" : : : "memory")
#define smp_rmb() __asm__ volatile("dmb ish" : : : "memory")
#define smp_wmb() __asm__ volatile("dmb ishst" : : : "memory")

/* `body` turns [old] into [new], or leaves for label 2. A value of 8 bytes fills a pair of registers. */
#define EXCLUSIVE(type, load, body, store, p, a, b) ({							\
	type old_, new_;										\
	int failed_;											\
	__asm__ volatile(										\
		"1:	" load ", %[at]\n"								\
		"	" body "\n"									\
		"	" store ", %[at]\n"								\
		"	teq %[failed], #0\n"								\
		"	bne 1b\n"									\
		"2:"											\
		: [old] "=&r"(old_), [new] "=&r"(new_), [failed] "=&r"(failed_), [at] "+Q"(*(p))	\
		: [x] "r"((type)(a)), [y] "r"((type)(b))						\
		: "cc");										\
	old_;												\
})
#define SINGLE(size, body, stored, ...)	\
	EXCLUSIVE(u32, "ldrex" size " %[old]", body, "strex" size " %[failed], %[" stored "]", __VA_ARGS__)
#define PAIR(body, stored, ...)	\
	EXCLUSIVE(u64, "ldrexd %[old], %H[old]", body, "strexd %[failed], %[" stored "], %H[" stored "]", __VA_ARGS__)

/* The loads zero-extend, so a value to compare must be zero-extended too. */
#define UPDATE(order, body, pair_body, stored, p, a, b) ({				\
	typeof(*(p)) *p_ = (p), a_ = (a), b_ = (b), was_;				\
	FENCED_##order(was_ =								\
		sizeof(was_) == 1 ? SINGLE("b", body, stored, p_, (u8)a_, b_) :		\
		sizeof(was_) == 2 ? SINGLE("h", body, stored, p_, (u16)a_, b_) :	\
		sizeof(was_) == 4 ? SINGLE("", body, stored, p_, a_, b_) :		\
		PAIR(pair_body, stored, p_, a_, b_));					\
	was_;										\
})

#define LOW_add "adds"
#define LOW_and "and"
#define LOW_or "orr"
#define LOW_xor "eor"
#define HIGH_add "adc"
#define HIGH_and LOW_and
#define HIGH_or LOW_or
#define HIGH_xor LOW_xor

#define arch_fetch(op, order, p, value) UPDATE(order,	\
	LOW_##op " %[new], %[old], %[x]",		\
	LOW_##op " %Q[new], %Q[old], %Q[x]\n" HIGH_##op " %R[new], %R[old], %R[x]", "new", p, value, 0)
#define arch_xchg(order, p, value) UPDATE(order, "", "", "x", p, value, 0)
#define arch_cmpxchg(order, p, old, new) UPDATE(order,	\
	"teq %[old], %[x]\n bne 2f",			\
	"teq %Q[old], %Q[x]\n teqeq %R[old], %R[x]\n bne 2f", "y", p, old, new)
#define arch_cmpxchg64 arch_cmpxchg

/* Only the exclusives access 8 bytes at once. */
#define arch_read(order, p) ({									\
	typeof(*(p)) read_;									\
	u64 pair_;										\
	FENCED_##order(										\
		if (sizeof(read_) == 8) {							\
			__asm__ volatile("ldrexd %0, %H0, %1" : "=&r"(pair_) : "Q"(*(p)));	\
			read_ = pair_;								\
		} else {									\
			read_ = READ_ONCE(*(p));						\
		});										\
	read_;											\
})
#define arch_set(order, p, value)	\
	FENCED_##order(sizeof(*(p)) == 8 ? (void)arch_xchg(relaxed, p, value) : WRITE_ONCE(*(p), value))
