/* Long contention: each thread takes turn after turn, as its habit says. */
#include "trials.h"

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
void contend(const struct trial *trial, int me)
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
		for (int burst = 0; burst < BURST; burst++) {
			word32 before = others;

			if (request->company == INTERRUPTS)
				exposed = trial, storm_heartbeat++;
			for (int turn = 0; turn < BURST; turn++) {
				take_turn(trial, me);
				crew_beat(me); /* Under a fair lock, a turn may cost a whole time slice. */
			}
			hand->turns += BURST;
			others = turns_of_others(me);
			hand->overlaps += others != before;
		}
	} while (agree(me, me == 0 && wants_more(trial, me)));
	exposed = 0;
	end_storm();
	for (word32 i = 0; me == 0 && i < request->threads; i++) {
		struct output *out = shared->hands[i].outputs[0];

		copy(&out->result, &shared->hands[i].in.operand, sizeof(struct value));
		out->written_back.low = shared->hands[i].turns;
		out->written_back.high = 0;
	}
	if (me == 0)
		record(trial, 0);
}
