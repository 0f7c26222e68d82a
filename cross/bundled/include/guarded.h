/*
 * Primitives made of plain accesses, for a target that lacks the instructions. The includer's
 * guard_enter() and guard_leave() keep everyone else out meanwhile.
 */

/* Signals stand in for interrupts. */
unsigned long mask_interrupts(void);
void restore_interrupts(unsigned long state);

#define OPERATOR_add +
#define OPERATOR_and &
#define OPERATOR_or |
#define OPERATOR_xor ^

/* Runs `update` on the object `*at_`, whose old value is `was_`, and gives that value. */
#define GUARDED(order, p, update) ({			\
	typeof(*(p)) was_;				\
	volatile typeof(was_) *at_ = (p);		\
	FENCED_##order(					\
		unsigned long state_ = guard_enter();	\
		was_ = *at_;				\
		update;					\
		guard_leave(state_));			\
	was_;						\
})

#define guarded_read(order, p) GUARDED(order, p, )
#define guarded_set(order, p, value) ((void)guarded_xchg(order, p, value))
#define guarded_xchg(order, p, value) GUARDED(order, p, *at_ = (value))
#define guarded_fetch(op, order, p, value) GUARDED(order, p, *at_ = was_ OPERATOR_##op (value))
#define guarded_cmpxchg(order, p, old, new) GUARDED(order, p, if (was_ == (typeof(was_))(old)) *at_ = (new))
