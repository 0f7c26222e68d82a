/*
 * Runs the threads of a litmus test side by side, over and over, and counts the final states.
 * Every other run is the control's, so that both meet the same conditions.
 */
#include "workers.h"

enum { MOST_SPANS = 64, STATE_BYTES = 512, MOST_STATES = 1024 };
enum { MOST_DELAY = 512 /* spins */, CONTENDED_LINES = 8 };

struct request {
	word32 threads, seed, microseconds;
	word32 runs, reorderings; /* It ends early when the test has the one, and the control the other. */
	word32 variables, area_size, memory_size, code_size, span_count;
	word32 entries[MOST_WORKERS];
	struct { word32 address, size; } spans[MOST_SPANS]; /* of the bytes that make up a final state */
	byte data[]; /* the variables' start values, then the code */
};

static const struct request *test;
static byte *code;
static struct state { word32 count; byte bytes[STATE_BYTES]; } states[MOST_STATES + 1];
static word32 state_count, state_size, runs, reorderings, started;
static volatile int finished;
static volatile struct { word32 value __attribute__((aligned(CACHE_LINE))); } flags[2], seen[2];

static int are_equal(const volatile byte *one, const byte *other)
{
	for (word32 i = 0; i < state_size; i++)
		if (one[i] != other[i])
			return 0;
	return 1;
}

static void count_state(void)
{
	struct state *new = &states[state_count], *known = states;

	state_size = 0;
	for (word32 i = 0; i < test->span_count; state_size += test->spans[i++].size)
		memcpy(new->bytes + state_size, (byte *)(unsigned long)test->spans[i].address, test->spans[i].size);
	new->count = 0;
	while (!are_equal(known->bytes, new->bytes))
		known++;
	known->count++;
	state_count += known == new;
}

static void reset(void)
{
	memcpy((byte *)(unsigned long)test->variables, test->data, test->memory_size);
}

/* Stores to lines that the other threads also want. The test's own stores then queue behind them. */
static void hold_up_stores(void)
{
	static volatile byte contended[CONTENDED_LINES][CACHE_LINE];

	for (int line = 0; line < CONTENDED_LINES; line++)
		contended[line][0] = 1;
}

/* With a copy of each variable in every cache, loads are quick and stores are slow. */
static void preload(void)
{
	for (word32 at = 0; at < test->memory_size; at += CACHE_LINE)
		(void)((volatile byte *)(unsigned long)test->variables)[at];
	(void)flags[0].value;
	(void)flags[1].value;
}

/* The control is store buffering without a fence. If both threads see 0, a load has passed a store. */
static void run_control(int me)
{
	if (me < 2) {
		flags[me].value = 1;
		seen[me].value = flags[!me].value;
	}
}

static void count_control(void)
{
	reorderings += !seen[0].value && !seen[1].value;
	flags[0].value = flags[1].value = 0;
}

static void count_test(void)
{
	count_state();
	reset();
	runs++;
	finished = (runs >= test->runs && reorderings >= test->reorderings) || state_count == MOST_STATES ||
		   now_us() - started > test->microseconds;
}

static void work(int me)
{
	word32 random = test->seed * MOST_WORKERS + me, turn = 0;

	if (me == 0)
		started = now_us();
	for (int is_control = 0; workers_barrier(me), !finished; is_control = !is_control && test->threads > 1) {
		random = random * 1103515245 + 12345;
		if (random >> 25 & 7)
			preload();
		spin((random >> 16) % MOST_DELAY >> (random >> 29)); /* at every scale */
		if (random >> 28 & 1)
			hold_up_stores();
		if (is_control)
			run_control(me);
		else
			((void (*)(void))(code + test->entries[me]))();
		workers_barrier(me);
		/* Taking turns varies whose cache holds the variables, and so whose stores are slow. */
		if (turn == (word32)me)
			is_control ? count_control() : count_test();
		if (is_control && ++turn == test->threads)
			turn = 0;
	}
}

void serve(void *request, size_type size)
{
	test = request;
	map_memory(test->variables, test->area_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED);
	/* Linux flushes the caches for a page that becomes executable for the first time. */
	code = map_memory(0, test->code_size, PROT_READ | PROT_WRITE, MAP_PRIVATE);
	memcpy(code, test->data + test->memory_size, test->code_size);
	SYSCALL(SYS_mprotect, code, test->code_size, PROT_READ | PROT_EXEC);
	state_count = runs = reorderings = finished = 0;
	reset();
	workers_run(THREADS, test->threads, work);
	SYSCALL(SYS_munmap, code, test->code_size);
	reply(&reorderings, sizeof(reorderings));
	for (word32 i = 0; i < state_count; i++)
		reply(&states[i], sizeof(word32) + state_size);
}
