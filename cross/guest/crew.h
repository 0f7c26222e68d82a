/*
 * A crew of threads or processes that really run side by side. It keeps in step by plain loads,
 * stores and fences alone, so that it works however broken the atomics under test may be.
 */
#ifndef ATOMCHECK_CREW_H
#define ATOMCHECK_CREW_H
#include "runtime.h"

enum { MOST_WORKERS = 4, CACHE_LINE = 128 };
enum company { THREADS, PROCESSES, INTERRUPTS };

/* How many cores the guest may use. It is known once a crew runs, and is 0 if the system does not say. */
extern int crew_cores;
/* If set, it is called a few times a second while the crew gets on: in any worker, and from a signal handler. */
extern void (*crew_pulse)(void);

/* Zeroed memory that every worker sees. A guest keeps to one company for life. */
void *crew_memory(enum company company, size_type size);
/*
 * Runs `body` in each worker, the caller being worker 0, and returns when all have.
 * If none gets on while each spends a second of processor time, the guest dies of "deadlock".
 */
void crew_run(enum company company, int workers, void (*body)(int me));
/* Says that this worker got on. Barriers and meetings say so too. */
void crew_beat(int me);
/* Waits for all the others. */
void crew_barrier(int me);
/* The same without a system call, which would end a reservation. */
void crew_spin_barrier(int me);
/*
 * Waits, but only briefly, for those who are just behind. Rounds count from 1 after each barrier.
 * Returns whether another worker is keeping step, which it can only do from another core.
 */
int crew_meet(int me, word32 round);
/* Microseconds. They wrap round, so use only differences. */
word32 crew_now(void);

static inline void spin(unsigned times)
{
	while (times--)
		__asm__ volatile("");
}

#endif
