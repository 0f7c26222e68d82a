/* atomic_t, atomic64_t and atomic_long_t. `by` is the prefix of the primitives that serve a type. */

#define IN_ORDER(name, type, by, suffix, order)									\
INLINE type name##_fetch_add##suffix(type a, name##_t *v) { return by##_fetch(add, order, &v->counter, a); }	\
INLINE type name##_fetch_and##suffix(type a, name##_t *v) { return by##_fetch(and, order, &v->counter, a); }	\
INLINE type name##_fetch_or##suffix(type a, name##_t *v) { return by##_fetch(or, order, &v->counter, a); }	\
INLINE type name##_fetch_xor##suffix(type a, name##_t *v) { return by##_fetch(xor, order, &v->counter, a); }	\
INLINE type name##_fetch_sub##suffix(type a, name##_t *v) { return name##_fetch_add##suffix(-a, v); }		\
INLINE type name##_fetch_andnot##suffix(type a, name##_t *v) { return name##_fetch_and##suffix(~a, v); }	\
INLINE type name##_fetch_inc##suffix(name##_t *v) { return name##_fetch_add##suffix(1, v); }			\
INLINE type name##_fetch_dec##suffix(name##_t *v) { return name##_fetch_sub##suffix(1, v); }			\
INLINE type name##_add_return##suffix(type a, name##_t *v) { return name##_fetch_add##suffix(a, v) + a; }	\
INLINE type name##_sub_return##suffix(type a, name##_t *v) { return name##_fetch_sub##suffix(a, v) - a; }	\
INLINE type name##_inc_return##suffix(name##_t *v) { return name##_add_return##suffix(1, v); }			\
INLINE type name##_dec_return##suffix(name##_t *v) { return name##_sub_return##suffix(1, v); }			\
INLINE _Bool name##_add_negative##suffix(type a, name##_t *v) { return name##_add_return##suffix(a, v) < 0; }	\
INLINE type name##_xchg##suffix(name##_t *v, type new) { return by##_xchg(order, &v->counter, new); }		\
INLINE type name##_cmpxchg##suffix(name##_t *v, type old, type new)						\
	{ return by##_cmpxchg(order, &v->counter, old, new); }							\
INLINE _Bool name##_try_cmpxchg##suffix(name##_t *v, type *old, type new)					\
	{ return TRY_CMPXCHG(by##_cmpxchg, order, &v->counter, old, new); }

/* Stores `new` if `condition` holds of the value `old`, and gives `old`. */
#define UPDATE_IF(name, v, condition, new) ({				\
	typeof(v->counter) old = name##_read(v);			\
	while ((condition) && !name##_try_cmpxchg(v, &old, new))	\
		;							\
	old;								\
})

#define COUNTER(name, type, by)												\
IN_ORDER(name, type, by, , full)											\
IN_ORDER(name, type, by, _relaxed, relaxed)										\
IN_ORDER(name, type, by, _acquire, acquire)										\
IN_ORDER(name, type, by, _release, release)										\
INLINE type name##_read(name##_t *v) { return by##_read(relaxed, &v->counter); }					\
INLINE type name##_read_acquire(name##_t *v) { return by##_read(acquire, &v->counter); }				\
INLINE void name##_set(name##_t *v, type a) { by##_set(relaxed, &v->counter, a); }					\
INLINE void name##_set_release(name##_t *v, type a) { by##_set(release, &v->counter, a); }				\
INLINE void name##_add(type a, name##_t *v) { name##_fetch_add_relaxed(a, v); }						\
INLINE void name##_sub(type a, name##_t *v) { name##_fetch_sub_relaxed(a, v); }						\
INLINE void name##_and(type a, name##_t *v) { name##_fetch_and_relaxed(a, v); }						\
INLINE void name##_andnot(type a, name##_t *v) { name##_fetch_andnot_relaxed(a, v); }					\
INLINE void name##_or(type a, name##_t *v) { name##_fetch_or_relaxed(a, v); }						\
INLINE void name##_xor(type a, name##_t *v) { name##_fetch_xor_relaxed(a, v); }						\
INLINE void name##_inc(name##_t *v) { name##_add(1, v); }								\
INLINE void name##_dec(name##_t *v) { name##_sub(1, v); }								\
INLINE _Bool name##_sub_and_test(type a, name##_t *v) { return name##_sub_return(a, v) == 0; }				\
INLINE _Bool name##_dec_and_test(name##_t *v) { return name##_dec_return(v) == 0; }					\
INLINE _Bool name##_inc_and_test(name##_t *v) { return name##_inc_return(v) == 0; }					\
INLINE type name##_fetch_add_unless(name##_t *v, type a, type u) { return UPDATE_IF(name, v, old != u, old + a); }	\
INLINE _Bool name##_add_unless(name##_t *v, type a, type u) { return name##_fetch_add_unless(v, a, u) != u; }		\
INLINE _Bool name##_inc_not_zero(name##_t *v) { return name##_add_unless(v, 1, 0); }					\
INLINE _Bool name##_inc_unless_negative(name##_t *v) { return UPDATE_IF(name, v, old >= 0, old + 1) >= 0; }		\
INLINE _Bool name##_dec_unless_positive(name##_t *v) { return UPDATE_IF(name, v, old <= 0, old - 1) <= 0; }		\
INLINE type name##_sub_if_positive(name##_t *v, type a) { return UPDATE_IF(name, v, old >= a, old - a) - a; }		\
INLINE type name##_dec_if_positive(name##_t *v) { return name##_sub_if_positive(v, 1); }

COUNTER(atomic, s32, arch)
COUNTER(atomic_long, long, arch)
#ifdef GUARDED_ATOMIC64
COUNTER(atomic64, s64, guarded)
#else
COUNTER(atomic64, s64, arch)
#endif
