/* xchg, cmpxchg and try_cmpxchg on any scalar, in each order. */

#define TRY_CMPXCHG(cmpxchg, order, p, expected, new) ({	\
	typeof(*(p)) *where_ = (expected), wanted_ = *where_;	\
	typeof(*(p)) found_ = cmpxchg(order, p, wanted_, new);	\
	if (found_ != wanted_)					\
		*where_ = found_;				\
	found_ == wanted_;					\
})

#define xchg(...) arch_xchg(full, __VA_ARGS__)
#define xchg_relaxed(...) arch_xchg(relaxed, __VA_ARGS__)
#define xchg_acquire(...) arch_xchg(acquire, __VA_ARGS__)
#define xchg_release(...) arch_xchg(release, __VA_ARGS__)

#define cmpxchg(...) arch_cmpxchg(full, __VA_ARGS__)
#define cmpxchg_relaxed(...) arch_cmpxchg(relaxed, __VA_ARGS__)
#define cmpxchg_acquire(...) arch_cmpxchg(acquire, __VA_ARGS__)
#define cmpxchg_release(...) arch_cmpxchg(release, __VA_ARGS__)
#define cmpxchg_local(...) arch_cmpxchg(relaxed, __VA_ARGS__)
#define try_cmpxchg(...) TRY_CMPXCHG(arch_cmpxchg, full, __VA_ARGS__)
#define try_cmpxchg_relaxed(...) TRY_CMPXCHG(arch_cmpxchg, relaxed, __VA_ARGS__)
#define try_cmpxchg_acquire(...) TRY_CMPXCHG(arch_cmpxchg, acquire, __VA_ARGS__)
#define try_cmpxchg_release(...) TRY_CMPXCHG(arch_cmpxchg, release, __VA_ARGS__)
#define try_cmpxchg_local(...) TRY_CMPXCHG(arch_cmpxchg, relaxed, __VA_ARGS__)

#ifdef arch_cmpxchg64
#define cmpxchg64(...) arch_cmpxchg64(full, __VA_ARGS__)
#define cmpxchg64_relaxed(...) arch_cmpxchg64(relaxed, __VA_ARGS__)
#define cmpxchg64_acquire(...) arch_cmpxchg64(acquire, __VA_ARGS__)
#define cmpxchg64_release(...) arch_cmpxchg64(release, __VA_ARGS__)
#define cmpxchg64_local(...) arch_cmpxchg64(relaxed, __VA_ARGS__)
#define try_cmpxchg64(...) TRY_CMPXCHG(arch_cmpxchg64, full, __VA_ARGS__)
#define try_cmpxchg64_relaxed(...) TRY_CMPXCHG(arch_cmpxchg64, relaxed, __VA_ARGS__)
#define try_cmpxchg64_acquire(...) TRY_CMPXCHG(arch_cmpxchg64, acquire, __VA_ARGS__)
#define try_cmpxchg64_release(...) TRY_CMPXCHG(arch_cmpxchg64, release, __VA_ARGS__)
#define try_cmpxchg64_local(...) TRY_CMPXCHG(arch_cmpxchg64, relaxed, __VA_ARGS__)
#endif

#ifdef arch_cmpxchg128
#define cmpxchg128(...) arch_cmpxchg128(full, __VA_ARGS__)
#define cmpxchg128_relaxed(...) arch_cmpxchg128(relaxed, __VA_ARGS__)
#define cmpxchg128_acquire(...) arch_cmpxchg128(acquire, __VA_ARGS__)
#define cmpxchg128_release(...) arch_cmpxchg128(release, __VA_ARGS__)
#define cmpxchg128_local(...) arch_cmpxchg128(relaxed, __VA_ARGS__)
#define try_cmpxchg128(...) TRY_CMPXCHG(arch_cmpxchg128, full, __VA_ARGS__)
#define try_cmpxchg128_relaxed(...) TRY_CMPXCHG(arch_cmpxchg128, relaxed, __VA_ARGS__)
#define try_cmpxchg128_acquire(...) TRY_CMPXCHG(arch_cmpxchg128, acquire, __VA_ARGS__)
#define try_cmpxchg128_release(...) TRY_CMPXCHG(arch_cmpxchg128, release, __VA_ARGS__)
#define try_cmpxchg128_local(...) TRY_CMPXCHG(arch_cmpxchg128, relaxed, __VA_ARGS__)
#endif
