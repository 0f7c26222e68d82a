/* The tree's own spinlock-backed atomic64_t, with signals standing in for interrupts. */
#include <linux/spinlock.h>

unsigned long mask_interrupts(void);
void restore_interrupts(unsigned long state);

#undef local_irq_save
#undef local_irq_restore
#undef raw_spin_lock_irqsave
#undef raw_spin_unlock_irqrestore
#define local_irq_save(flags) ((flags) = mask_interrupts())
#define local_irq_restore(flags) restore_interrupts(flags)
#define raw_spin_lock_irqsave(lock, flags) ({ local_irq_save(flags); arch_spin_lock(&(lock)->raw_lock); })
#define raw_spin_unlock_irqrestore(lock, flags) ({ arch_spin_unlock(&(lock)->raw_lock); local_irq_restore(flags); })

#include <lib/atomic64.c>
