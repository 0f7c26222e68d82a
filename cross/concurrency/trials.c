/*
 * The server of the concurrency suite: lets a crew loose on a few shared bytes and reports what came
 * of it. It never sees an expected value.
 */
#include "trials.h"

/* The answer to a trial is a header and its distinct results, each cut after the last output. */
struct header { word32 attempts, overlaps, results, cores; };
struct result { word32 times; struct memory memory; struct output outputs[MOST_WORKERS * MOST_STEPS]; };

extern operation *const functions[];
struct shared *shared;
const struct request *request;
const struct trial *volatile exposed;
volatile word32 interrupts;
static struct { struct header header; struct result results[MOST_RESULTS]; } answer;
static word32 result_size;

void perform(const struct step *step, int round, const struct input *in, struct output *out)
{
	functions[step->operation]((byte *)&shared->rounds[round].memory + step->offset, in, out);
}

static void perform_steps(const struct trial *trial, int me, int round, word32 first, word32 end)
{
	const struct thread *thread = &trial->threads[me];

	for (word32 i = first; i < end && i < thread->length; i++)
		perform(&thread->steps[i], round, &thread->steps[i].in, &shared->hands[me].outputs[round][i]);
}

void reset(const struct trial *trial, int round)
{
	static const struct output nothing[MOST_STEPS];

	copy(&shared->rounds[round].memory, &trial->start, MEMORY);
	for (word32 i = 0; i < request->threads; i++)
		copy(shared->hands[i].outputs[round], nothing, trial->threads[i].length * sizeof(*nothing));
}

void record(const struct trial *trial, int round)
{
	struct result *new = &answer.results[answer.header.results], *old = answer.results;
	struct output *next = new->outputs;

	copy(&new->memory, &shared->rounds[round].memory, MEMORY);
	for (word32 i = 0; i < request->threads; next += trial->threads[i++].length)
		copy(next, shared->hands[i].outputs[round], trial->threads[i].length * sizeof(*next));
	result_size = (byte *)next - (byte *)new;
	new->times = 0;
	while (!same(&old->memory, &new->memory, (byte *)next - (byte *)&new->memory))
		old++;
	old->times++;
	answer.header.results += old == new;
	answer.header.attempts++;
}

static word32 overlaps(int me)
{
	return request->company == INTERRUPTS ? interrupts : shared->hands[me].overlaps;
}

int wants_more(const struct trial *trial, int me)
{
	return overlaps(me) < trial->wanted && answer.header.attempts < ATTEMPTS_AN_OVERLAP * trial->wanted &&
	       answer.header.results < MOST_RESULTS - ROUNDS &&
	       crew_now() - shared->hands[me].began < trial->microseconds;
}

int agree(int me, int go_on)
{
	if (me == 0)
		shared->go_on = go_on;
	crew_barrier(me);
	go_on = shared->go_on;
	crew_barrier(me);
	return go_on;
}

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
		crew_beat(0);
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

static void begin(void)
{
	answer.header.attempts = answer.header.results = interrupts = 0;
	for (int i = 0; i < MOST_WORKERS; i++)
		shared->hands[i].turns = shared->hands[i].overlaps = 0;
}

/* In one piece, so that no pulse comes between its parts. */
static void send_answer(void)
{
	struct header *header = &answer.header;

	header->overlaps = overlaps(0);
	header->cores = crew_cores;
	for (word32 i = 1; i < header->results; i++)
		copy((byte *)answer.results + i * result_size, &answer.results[i], result_size);
	reply(&answer, sizeof(*header) + header->results * result_size);
}

/* Tells the host that a trial is only slow, so that it need not wait long for one that is stuck. */
static void send_pulse(void)
{
	static const struct header pulse = { -1, -1, -1, -1 };

	reply(&pulse, sizeof(pulse));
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
			send_answer();
	}
}

void serve(void *data, size_type size)
{
	request = data;
	crew_pulse = send_pulse;
	if (!shared)
		shared = crew_memory(request->company, sizeof(*shared));
	crew_run(request->company, request->company == INTERRUPTS ? 1 : request->threads, work);
}
