/* What the kernel's atomics expect of a running kernel. It is compiled against the tree. */
#include <linux/atomic.h>

long system_call(long a, long b, long c, long d, long e, long f, long number);

/* Bit spinlocks count preemption in the current task. Threads inherit this one. */
static char task[1 << 16] __aligned(64);

void set_up_implementation(void)
{
#if defined(CONFIG_RISCV)
	asm volatile("mv tp, %0" : : "r"(task));
#elif defined(CONFIG_ARM64)
	asm volatile("msr tpidr_el0, %0" : : "r"(task));
#else
	system_call((long)task, 0, 0, 0, 0, 0, 0xf0005 /* set_tls */);
#endif
}

/* Labels in assembly need not agree with any tree's prototypes. */
void do_nothing(void)
{
}

#define IDLE(name) asm(".weak " #name "\n.type " #name ", %function\n.set " #name ", do_nothing")
IDLE(alt_cb_patch_nops);
IDLE(arm_heavy_mb);
IDLE(__aeabi_unwind_cpp_pr0);
IDLE(__aeabi_unwind_cpp_pr1);
IDLE(preempt_schedule);
IDLE(preempt_schedule_notrace);
IDLE(dynamic_preempt_schedule);
IDLE(preempt_count_add);
IDLE(preempt_count_sub);

/* Static keys that stay off. Linux 6.1's cpu_relax() tests one. */
asm(".comm riscv_isa_ext_keys, 1024, 8");

/* The tree's own numbers for the capabilities that select alternatives. */
#if defined(CONFIG_ARM64)
#include <asm/cpucaps.h>
#elif defined(CONFIG_RISCV)
#include <asm/hwcap.h>
#endif
#ifdef ARM64_HAS_LSE_ATOMICS
const int capability_LSE = ARM64_HAS_LSE_ATOMICS;
#endif
#ifdef RISCV_ISA_EXT_ZACAS
const int capability_Zacas = RISCV_ISA_EXT_ZACAS;
#endif
#ifdef RISCV_ISA_EXT_ZABHA
const int capability_Zabha = RISCV_ISA_EXT_ZABHA;
#endif
