#include "interrupts.h"
#include "runtime.h"

enum { SHORTEST_US = 8, LONGEST_US = 10000 };

volatile unsigned interrupted_progress;
static void (*volatile action)(void);
static volatile unsigned delay;

/* One signal at a time: a repeating timer would starve the thread wherever signals are slow. */
static void set_alarm(long microseconds)
{
	long once[4] = { 0, 0, 0, microseconds };

	SYSCALL(SYS_setitimer, ITIMER_REAL, once);
}

static void on_alarm(int signal, void *info, void *context)
{
	static unsigned last_progress;

	if (!action)
		return;
	action();
	if (interrupted_progress != last_progress)
		delay -= delay > SHORTEST_US ? delay / 8 : 0;
	else if (delay < LONGEST_US)
		delay += delay / 2;
	last_progress = interrupted_progress;
	set_alarm(delay);
}

void start_interrupts(void (*handler)(void))
{
	on_signal(SIGALRM, on_alarm);
	action = handler;
	set_alarm(delay = SHORTEST_US);
}

void stop_interrupts(void)
{
	action = 0;
	set_alarm(0);
}
