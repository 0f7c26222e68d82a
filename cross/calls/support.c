/* What implementations may ask of their surroundings. It is linked into every guest that calls them. */
#include "runtime.h"

enum { SIG_BLOCK = 0, SIG_SETMASK = 2 };
#define SIGNAL(number) (1ULL << ((number) - 1))

/* Signals stand in for interrupts. The timer of processor time stays on, to end an endless loop. */
unsigned long mask_interrupts(void)
{
	word64 masked = 0x7fffffff & ~SIGNAL(SIGVTALRM), old;

	SYSCALL(SYS_rt_sigprocmask, SIG_BLOCK, &masked, &old, sizeof(old));
	return old;
}

void restore_interrupts(unsigned long state)
{
	word64 old = state;

	SYSCALL(SYS_rt_sigprocmask, SIG_SETMASK, &old, 0, sizeof(old));
}

__attribute__((weak)) void set_up_implementation(void)
{
}

__attribute__((weak)) void serve(void *request, size_type size)
{
	die("guest: built without a server\n");
}

/* The linker sends the runtime's calls of serve() here, and gives the server this other name. */
void __real_serve(void *request, size_type size);

void __wrap_serve(void *request, size_type size)
{
	static int ready;

	if (!ready)
		set_up_implementation();
	ready = 1;
	__real_serve(request, size);
}
