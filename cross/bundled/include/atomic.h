/*
 * A small implementation of the Linux kernel's atomic API.
 *
 * Each target supplies the barriers and these primitives, where `order` is relaxed, acquire, release
 * or full, and `op` is add, and, or or xor:
 *
 *	arch_read(order, p)		arch_fetch(op, order, p, value)
 *	arch_set(order, p, value)	arch_xchg(order, p, value)	arch_cmpxchg(order, p, old, new)
 */
#ifndef BUNDLED_ATOMIC_H
#define BUNDLED_ATOMIC_H

typedef signed char s8;
typedef unsigned char u8;
typedef short s16;
typedef unsigned short u16;
typedef int s32;
typedef unsigned int u32;
typedef long long s64;
typedef unsigned long long u64;

typedef struct { s32 counter; } atomic_t;
typedef struct { s64 counter; } atomic64_t;
typedef struct { long counter; } atomic_long_t;

#define INLINE static inline __attribute__((always_inline))
#define barrier() __asm__ volatile("" : : : "memory")
#define READ_ONCE(x) (*(volatile typeof(x) *)&(x))
#define WRITE_ONCE(x, value) ((void)(*(volatile typeof(x) *)&(x) = (value)))
#define smp_mb__before_atomic() smp_mb()
#define smp_mb__after_atomic() smp_mb()

/* Never defined, so that a size which a target lacks fails to link. */
void __bad_size(void);

/* A relaxed operation is no compiler barrier. */
#define CLOBBER_relaxed
#define CLOBBER_acquire "memory"
#define CLOBBER_release "memory"
#define CLOBBER_full "memory"

/* Orders an unordered statement with whole barriers. */
#define FENCED_relaxed(...) ({ __VA_ARGS__; })
#define FENCED_acquire(...) ({ __VA_ARGS__; smp_mb(); })
#define FENCED_release(...) ({ smp_mb(); __VA_ARGS__; })
#define FENCED_full(...) ({ smp_mb(); __VA_ARGS__; smp_mb(); })

#if defined(__riscv)
#include "riscv.h"
#elif defined(__aarch64__)
#include "arm64.h"
#elif defined(UNIPROCESSOR)
#include "uniprocessor.h"
#else
#include "armv7.h"
#endif

#define smp_load_acquire(p) arch_read(acquire, p)
#define smp_store_release(p, value) arch_set(release, p, value)

#include "swaps.h"
#include "counters.h"
#include "bitops.h"

#endif
