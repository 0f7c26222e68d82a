/*
 * The server of the concurrency suite: lets a crew loose on a few shared bytes and reports what came
 * of it. It never sees an expected value. cross/concurrency/protocol.py is the host's side.
 */
#include "crew.h"
#include "operations.h"
#include "storm.h"

enum { MOST_STEPS = 4, MOST_RESULTS = 512, MEMORY = 32, GUARDED = 28 };
enum { ROUNDS = 64 /* between barriers */, BURST = 16 /* turns between looks at the others */ };
enum { ATTEMPTS_AN_OVERLAP = 32 }; /* With less luck than that there is no second core. */
enum form { HISTORY, CONTENTION, SCRIPT };
enum habit { ONCE, REPEAT, EXCHANGE, COMPARE_OLD, COMPARE_FLAG, LOCK };

struct memory { word64 words[MEMORY / 8]; } __attribute__((aligned(16)));
struct step { word32 operation, offset, size; struct input in; };
struct thread { word32 habit, length; struct step steps[MOST_STEPS]; };
struct trial {
	word32 form, wanted /* overlaps */, microseconds;
	struct memory start;
	struct thread threads[MOST_WORKERS];
};
struct request {
	word32 company, threads, count, microseconds;
	struct trial trials[];
};

/* The answer to a trial is a header and its distinct results, each cut after the last output. */
struct header { word32 attempts, overlaps, results, unused; };
struct result { word32 times; struct memory memory; struct output outputs[MOST_WORKERS * MOST_STEPS]; };

#define OWN_LINE __attribute__((aligned(CACHE_LINE)))
static struct {
	volatile word32 go_on OWN_LINE, stop;
	struct { struct memory memory OWN_LINE; } rounds[ROUNDS];
	struct hand {
		volatile word32 turns OWN_LINE;
		word32 overlaps OWN_LINE, began;
		struct input in;
		struct output outputs[ROUNDS][MOST_STEPS];
	} hands[MOST_WORKERS];
} *shared;

extern operation *const functions[];
static const struct request *request;
static struct header header;
static struct result results[MOST_RESULTS];
static word32 result_size;
static volatile word32 interrupts;

static void perform(const struct step *step, int round, const struct input *in, struct output *out)
{
	functions[step->operation]((byte *)&shared->rounds[round].memory + step->offset, in, out);
}

static void perform_steps(const struct trial *trial, int me, int round, word32 first, word32 end)
{
	const struct thread *thread = &trial->threads[me];

	for (word32 i = first; i < end && i < thread->length; i++)
		perform(&thread->steps[i], round, &thread->steps[i].in, &shared->hands[me].outputs[round][i]);
}

static void copy(void *to, const void *from, word32 size)
{
	for (word32 i = 0; i < size / 8; i++)
		((volatile word64 *)to)[i] = ((const volatile word64 *)from)[i];
}

static int same(const void *one, const void *other, word32 size)
{
	for (word32 i = 0; i < size / 8; i++)
		if (((const volatile word64 *)one)[i] != ((const volatile word64 *)other)[i])
			return 0;
	return 1;
}

static void reset(const struct trial *trial, int round)
{
	static const struct output nothing[MOST_STEPS];

	copy(&shared->rounds[round].memory, &trial->start, MEMORY);
	for (word32 i = 0; i < request->threads; i++)
		copy(shared->hands[i].outputs[round], nothing, trial->threads[i].length * sizeof(*nothing));
}

static void record(const struct trial *trial, int round)
{
	struct result *new = &results[header.results], *old = results;
	struct output *next = new->outputs;

	copy(&new->memory, &shared->rounds[round].memory, MEMORY);
	for (word32 i = 0; i < request->threads; next += trial->threads[i++].length)
		copy(next, shared->hands[i].outputs[round], trial->threads[i].length * sizeof(*next));
	result_size = (byte *)next - (byte *)new;
	new->times = 0;
	while (!same(&old->memory, &new->memory, (byte *)next - (byte *)&new->memory))
		old++;
	old->times++;
	header.results += old == new;
	header.attempts++;
}

static word32 overlaps(int me)
{
	return request->company == INTERRUPTS ? interrupts : shared->hands[me].overlaps;
}

static int wants_more(const struct trial *trial, int me)
{
	return overlaps(me) < trial->wanted && header.attempts < ATTEMPTS_AN_OVERLAP * trial->wanted &&
	       header.results < MOST_RESULTS - ROUNDS &&
	       crew_now() - shared->hands[me].began < trial->microseconds;
}

/* Worker 0 decides for all. */
static int agree(int me, int go_on)
{
	if (me == 0)
		shared->go_on = go_on;
	crew_barrier(me);
	go_on = shared->go_on;
	crew_barrier(me);
	return go_on;
}

/* Interrupts: thread 1 is a signal handler, which acts only while thread 0 is `exposed`. */

static const struct trial *volatile exposed;

static void intrude_once(void)
{
	const struct trial *trial = exposed;

	exposed = 0;
	if (trial) {
		perform_steps(trial, 1, 0, 0, MOST_STEPS);
		interrupts++;
	}
}

/* Histories */

static void race(const struct trial *trial, int me)
{
	word32 dice = crew_now() + me;

	do {
		for (int round = 0; me == 0 && round < ROUNDS; round++)
			reset(trial, round);
		crew_barrier(me);
		for (int round = 0; round < ROUNDS; round++) {
			/* With a copy in every cache, a store takes long enough for another to slip in. */
			(void)*(volatile word32 *)&shared->rounds[round].memory;
			shared->hands[me].overlaps += crew_meet(me, round + 1);
			dice = dice * 1664525 + 1013904223;
			spin(dice >> 27);
			perform_steps(trial, me, round, 0, MOST_STEPS);
		}
		crew_barrier(me);
		for (int round = 0; me == 0 && round < ROUNDS; round++)
			record(trial, round);
	} while (agree(me, me == 0 && wants_more(trial, me)));
}

static void race_handler(const struct trial *trial)
{
	reset(trial, 0);
	start_storm(intrude_once);
	do {
		for (int round = 0; round < ROUNDS; round++, storm_heartbeat++) {
			word32 before = interrupts;

			copy(&shared->rounds[0].memory, &trial->start, MEMORY);
			exposed = trial;
			perform_steps(trial, 0, 0, 0, MOST_STEPS);
			exposed = 0;
			if (interrupts != before)
				record(trial, 0);
		}
	} while (wants_more(trial, 0));
	end_storm();
}

/* Scripts: all of thread 1 comes between the first step of thread 0 and its second. */

static void follow_script(const struct trial *trial, int me)
{
	for (word32 attempt = 0; attempt < trial->wanted; attempt++) {
		if (me == 0)
			reset(trial, 0);
		crew_barrier(me);
		if (me == 1) {
			crew_barrier(me);
			perform_steps(trial, 1, 0, 0, MOST_STEPS);
			crew_barrier(me);
			continue;
		}
		if (request->company == INTERRUPTS && trial->threads[1].length) {
			start_storm(intrude_once);
			perform_steps(trial, 0, 0, 0, 1);
			for (exposed = trial; exposed;)
				;
		} else {
			perform_steps(trial, 0, 0, 0, 1);
			crew_spin_barrier(me);
			crew_spin_barrier(me);
		}
		perform_steps(trial, 0, 0, 1, MOST_STEPS);
		end_storm();
		record(trial, 0);
	}
}

/* Contention */

static void take_turn(const struct trial *trial, int me)
{
	const struct thread *thread = &trial->threads[me];
	const struct step *step = thread->steps;
	struct hand *hand = &shared->hands[me];
	struct output *out = hand->outputs[0];
	byte *memory = (byte *)&shared->rounds[0].memory;

	if (thread->habit == COMPARE_OLD || thread->habit == COMPARE_FLAG)
		memcpy(&hand->in.expected, memory + step->offset, step->size);
	do
		perform(step, 0, &hand->in, out);
	while (thread->habit == LOCK && out->result.low);
	if (thread->habit == LOCK) {
		word32 entries = *(volatile word32 *)(memory + GUARDED);

		spin(64);
		*(volatile word32 *)(memory + GUARDED) = entries + 1;
		perform(step + 1, 0, &step[1].in, out + 1);
	}
	if (thread->habit == EXCHANGE)
		copy(&hand->in.operand, &out->result, sizeof(struct value));
	if ((thread->habit == COMPARE_OLD && same(&out->result, &hand->in.expected, sizeof(struct value))) ||
	    (thread->habit == COMPARE_FLAG && out->result.low))
		copy(&hand->in.operand, &hand->in.expected, sizeof(struct value));
}

static void take_handlers_turn(void)
{
	if (exposed) {
		take_turn(exposed, 1);
		shared->hands[1].turns = ++interrupts;
	}
}

static word32 turns_of_others(int me)
{
	word32 turns = 0;

	for (word32 i = 0; i < request->threads; i++)
		turns += (int)i == me ? 0 : shared->hands[i].turns;
	return turns;
}

/* Each thread answers with the operand that it is left with, and the number of its turns. */
static void contend(const struct trial *trial, int me)
{
	struct hand *hand = &shared->hands[me];
	word32 others = 0;

	for (word32 i = 0; me == 0 && i < request->threads; i++)
		copy(&shared->hands[i].in, &trial->threads[i].steps[0].in, sizeof(struct input));
	if (me == 0)
		reset(trial, 0);
	crew_barrier(me);
	if (request->company == INTERRUPTS)
		start_storm(take_handlers_turn);
	do {
		for (int burst = 0; burst < 16; burst++) {
			word32 before = others;

			if (request->company == INTERRUPTS)
				exposed = trial, storm_heartbeat++;
			for (int turn = 0; turn < BURST; turn++)
				take_turn(trial, me);
			hand->turns += BURST;
			others = turns_of_others(me);
			hand->overlaps += others != before;
		}
	} while (!shared->stop && wants_more(trial, me));
	shared->stop = 1;
	exposed = 0;
	end_storm();
	crew_barrier(me);
	for (word32 i = 0; me == 0 && i < request->threads; i++) {
		struct output *out = shared->hands[i].outputs[0];

		copy(&out->result, &shared->hands[i].in.operand, sizeof(struct value));
		out->written_back.low = shared->hands[i].turns;
		out->written_back.high = 0;
	}
	if (me == 0)
		record(trial, 0);
}

static void begin(void)
{
	header.attempts = header.results = interrupts = 0;
	for (int i = 0; i < MOST_WORKERS; i++)
		shared->hands[i].turns = shared->hands[i].overlaps = 0;
	shared->stop = 0;
}

static void answer(void)
{
	header.overlaps = overlaps(0);
	for (word32 i = 1; i < header.results; i++)
		copy((byte *)results + i * result_size, &results[i], result_size);
	reply(&header, sizeof(header));
	reply(results, header.results * result_size);
}

/* The answer stops short when the request's time is up. */
static void work(int me)
{
	word32 began = crew_now();

	for (word32 i = 0; i < request->count; i++) {
		const struct trial *trial = &request->trials[i];

		if (me == 0)
			begin();
		if (!agree(me, crew_now() - began < request->microseconds))
			break;
		shared->hands[me].began = crew_now();
		if (trial->form == SCRIPT)
			follow_script(trial, me);
		else if (trial->form == CONTENTION)
			contend(trial, me);
		else if (request->company == INTERRUPTS)
			race_handler(trial);
		else
			race(trial, me);
		if (me == 0)
			answer();
	}
}

void serve(void *data, size_type size)
{
	request = data;
	if (!shared)
		shared = crew_memory(request->company, sizeof(*shared));
	crew_run(request->company, request->company == INTERRUPTS ? 1 : request->threads, work);
}
