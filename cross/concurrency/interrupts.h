/* Timer signals in place of interrupts, as frequent as the interrupted thread can bear. For a guest with one thread. */
#ifndef ATOMCHECK_INTERRUPTS_H
#define ATOMCHECK_INTERRUPTS_H

/* The interrupted thread increments this as it makes progress. While it does not, the signals slow down. */
extern volatile unsigned interrupted_progress;

/* Calls of `handler` never nest. */
void start_interrupts(void (*handler)(void));
void stop_interrupts(void);

#endif
