/* A storm of timer signals, as dense as the interrupted thread can bear. For a guest with one thread. */
#ifndef ATOMCHECK_STORM_H
#define ATOMCHECK_STORM_H

/* The interrupted thread increments this as it gets on. While it does not, the storm eases. */
extern volatile unsigned storm_heartbeat;

/* Calls of `handler` never nest. */
void start_storm(void (*handler)(void));
void end_storm(void);

#endif
