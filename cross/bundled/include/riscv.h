/* RISC-V: AMOs, fences, and a cmpxchg of LR/SC or, with -DZACAS, of Zacas and Zabha. */

#define FENCE(before, after) __asm__ volatile("fence " #before ", " #after : : : "memory")
#define mb() FENCE(iorw, iorw)
#define rmb() FENCE(ir, ir)
#define wmb() FENCE(ow, ow)
#define smp_mb() FENCE(rw, rw)
#define smp_rmb() FENCE(r, r)
#define smp_wmb() FENCE(w, w)

#define READ_relaxed(p) READ_ONCE(*(p))
#define READ_acquire(p) ({ typeof(*(p)) read_ = READ_ONCE(*(p)); FENCE(r, rw); read_; })
#define SET_relaxed(p, value) WRITE_ONCE(*(p), value)
#define SET_release(p, value) ({ FENCE(rw, w); WRITE_ONCE(*(p), value); })
#define arch_read(order, p) READ_##order(p)
#define arch_set(order, p, value) SET_##order(p, value)

/* Sets was_ from a_ and b_, by `narrow` if *p is smaller than 4 bytes and else by `whole`. */
#define SIZED(narrow, whole, p, a, b) ({		\
	typeof(*(p)) *p_ = (p), a_ = (a), b_ = (b);	\
	long was_ = 0;					\
	if (sizeof(*p_) > sizeof(long))			\
		__bad_size();				\
	else if (sizeof(*p_) < 4)			\
		narrow;					\
	else						\
		whole;					\
	(typeof(*p_))was_;				\
})
#define LOG_SIZE __builtin_ctz(sizeof(*p_))

/* Spelt by their encoding, since older assemblers know neither Zacas nor Zabha. */
enum { AMO_add = 0x00, AMO_swap = 0x01, AMO_xor = 0x04, AMO_cas = 0x05, AMO_or = 0x08, AMO_and = 0x0c };
enum { AQRL_relaxed = 0, AQRL_release = 1, AQRL_acquire = 2, AQRL_full = 3 };
#define AMO_TEXT ".insn r 0x2f, %[width], %[function], %[rd], %[rs1], %[rs2]"
#define AMO_INPUTS(op, order, log_size, operand)	\
	[width] "i"(log_size), [function] "i"(AMO_##op << 2 | AQRL_##order), [rs1] "r"(p_), [rs2] "r"(operand)
#define AMO(op, order) ({							\
	__asm__ volatile(AMO_TEXT : [rd] "=r"(was_), "+m"(*p_)			\
		: AMO_INPUTS(op, order, LOG_SIZE, (long)a_) : CLOBBER_##order);	\
})

#define arch_fetch(op, order, p, value) SIZED(__bad_size(), AMO(op, order), p, value, 0)

#ifdef ZACAS

#define CAS(order) ({									\
	was_ = a_;									\
	__asm__ volatile(AMO_TEXT : [rd] "+r"(was_), "+m"(*p_)				\
		: AMO_INPUTS(cas, order, LOG_SIZE, (long)b_) : CLOBBER_##order);	\
})
#define CAS_PAIR(order, p, old, new) ({									\
	typeof(*(p)) *p_ = (p), old_ = (old), new_ = (new);						\
	register unsigned long t1 __asm__("t1") = old_, t2 __asm__("t2") = old_ >> __riscv_xlen;	\
	register unsigned long t3 __asm__("t3") = new_, t4 __asm__("t4") = new_ >> __riscv_xlen;	\
	__asm__ volatile(AMO_TEXT : [rd] "+r"(t1), "+r"(t2), "+m"(*p_)					\
		: AMO_INPUTS(cas, order, LOG_SIZE, t3), "r"(t4) : CLOBBER_##order);			\
	(typeof(*p_))t2 << __riscv_xlen | t1;								\
})

#define arch_xchg(order, p, value) SIZED(AMO(swap, order), AMO(swap, order), p, value, 0)
#define arch_cmpxchg(order, p, old, new) SIZED(CAS(order), CAS(order), p, old, new)
#if __riscv_xlen == 64
#define arch_cmpxchg128 CAS_PAIR
#else
#define arch_cmpxchg64 CAS_PAIR
#endif

#else

#define LR_relaxed ""
#define LR_acquire ".aq"
#define LR_release ""
#define LR_full ""
#define SC_relaxed ""
#define SC_acquire ""
#define SC_release ".rl"
#define SC_full ".rl"
#define AFTER_relaxed ""
#define AFTER_acquire ""
#define AFTER_release ""
#define AFTER_full "fence rw, rw"

/* If the `compared` bits of *word equal `old`, puts `new` in place of its `replaced` bits. */
#define LR_SC(size, order, word, compared, old, replaced, new) ({					\
	long next_;											\
	__asm__ volatile(										\
		"1:	lr." size LR_##order " %[was], %[at]\n"						\
		"	and %[next], %[was], %[test]\n"							\
		"	bne %[next], %[wanted], 2f\n"							\
		"	and %[next], %[was], %[kept]\n"							\
		"	or %[next], %[next], %[value]\n"						\
		"	sc." size SC_##order " %[next], %[next], %[at]\n"				\
		"	bnez %[next], 1b\n"								\
		"	" AFTER_##order "\n"								\
		"2:"											\
		: [was] "=&r"(was_), [next] "=&r"(next_), [at] "+A"(*(word))				\
		: [test] "r"(compared), [wanted] "r"(old), [kept] "r"(~(replaced)), [value] "r"(new)	\
		: CLOBBER_##order);									\
})

/* LR.W sign-extends, so a value to compare must be sign-extended too. */
#define WHOLE(order) ({								\
	if (sizeof(*p_) == 4)							\
		LR_SC("w", order, p_, -1L, (long)(s32)a_, -1L, (long)b_);	\
	else									\
		LR_SC("d", order, p_, -1L, (long)a_, -1L, (long)b_);		\
})

/* Works on the word that holds the object. A negative operand must not spill into the neighbours. */
#define MASKED(order, compares, new) ({										\
	u32 *word_ = (u32 *)((unsigned long)p_ & ~3UL);								\
	int shift_ = (unsigned long)p_ % 4 * 8;									\
	long mask_ = (sizeof(*p_) == 1 ? 0xffL : 0xffffL) << shift_, test_ = compares ? mask_ : 0;		\
	LR_SC("w", order, word_, test_, (long)a_ << shift_ & test_, mask_, (long)new << shift_ & mask_);	\
	was_ >>= shift_;											\
})

#define arch_xchg(order, p, value) SIZED(MASKED(order, 0, a_), AMO(swap, order), p, value, 0)
#define arch_cmpxchg(order, p, old, new) SIZED(MASKED(order, 1, b_), WHOLE(order), p, old, new)

#endif

#if __riscv_xlen == 64
#define arch_cmpxchg64 arch_cmpxchg
#else

/* RV32 has no 64-bit AMO, so atomic64_t takes a spinlock, which no interrupt may find held. */
#define GUARDED_ATOMIC64
#include "guarded.h"

__attribute__((weak)) int atomic64_lock;

INLINE unsigned long guard_enter(void)
{
	unsigned long state = mask_interrupts();

	while (arch_xchg(acquire, &atomic64_lock, 1))
		;
	return state;
}

INLINE void guard_leave(unsigned long state)
{
	arch_set(release, &atomic64_lock, 0);
	restore_interrupts(state);
}

#endif
