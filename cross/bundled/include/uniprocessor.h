/* Arm before v6: one CPU and no exclusives, so an operation is atomic if nothing interrupts it. */

#include "guarded.h"

#define guard_enter() mask_interrupts()
#define guard_leave(state) restore_interrupts(state)

#define smp_mb() barrier()
#define smp_rmb() barrier()
#define smp_wmb() barrier()

#define arch_read guarded_read
#define arch_set guarded_set
#define arch_fetch guarded_fetch
#define arch_xchg guarded_xchg
#define arch_cmpxchg guarded_cmpxchg
#define arch_cmpxchg64 guarded_cmpxchg
