/* Runs the threads of a litmus test side by side, over and over, and counts the final states. */
#include "crew.h"

enum { MOST_SPANS = 64, STATE_BYTES = 512, MOST_STATES = 1024 };
enum { MOST_DELAY = 512 /* spins */, CONTENDED_LINES = 8 };

struct request {
	word32 threads, most_runs, microseconds, variables, area_size, memory_size, code_size, span_count;
	word32 entries[MOST_WORKERS];
	struct { word32 address, size; } spans[MOST_SPANS]; /* of the bytes that make up a final state */
	byte data[]; /* the variables' start values, then the code */
};

static const struct request *test;
static byte *code;
static struct state { word32 count; byte bytes[STATE_BYTES]; } states[MOST_STATES + 1];
static word32 state_count, state_size, runs, started;
static volatile int finished;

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

static void work(int me)
{
	word32 random = me + 1;

	if (me == 0)
		started = crew_now();
	for (word32 turn = 0; crew_barrier(me), !finished; turn = turn + 1 < test->threads ? turn + 1 : 0) {
		random = random * 1103515245 + 12345;
		spin((random >> 16) % MOST_DELAY >> (random >> 29)); /* at every scale */
		if (random >> 28 & 1)
			hold_up_stores();
		((void (*)(void))(code + test->entries[me]))();
		crew_barrier(me);
		/* Taking turns varies whose cache holds the variables, and so whose stores are slow. */
		if (turn == (word32)me) {
			count_state();
			reset();
			finished = ++runs == test->most_runs || state_count == MOST_STATES ||
				   crew_now() - started > test->microseconds;
		}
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
	state_count = runs = finished = 0;
	reset();
	crew_run(THREADS, test->threads, work);
	SYSCALL(SYS_munmap, code, test->code_size);
	for (word32 i = 0; i < state_count; i++)
		reply(&states[i], sizeof(word32) + state_size);
}
