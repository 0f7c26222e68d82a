/* What the parts of the concurrency suite's server share. cross/concurrency/protocol.py is the host's side. */
#ifndef ATOMCHECK_TRIALS_H
#define ATOMCHECK_TRIALS_H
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

#define OWN_LINE __attribute__((aligned(CACHE_LINE)))
extern struct shared {
	volatile word32 go_on OWN_LINE;
	struct { struct memory memory OWN_LINE; } rounds[ROUNDS];
	struct hand {
		volatile word32 turns OWN_LINE;
		word32 overlaps OWN_LINE, began;
		struct input in;
		struct output outputs[ROUNDS][MOST_STEPS];
	} hands[MOST_WORKERS];
} *shared;

extern const struct request *request;
/* Under INTERRUPTS thread 1 is a signal handler, which acts only while thread 0 is exposed to a trial. */
extern const struct trial *volatile exposed;
extern volatile word32 interrupts;

void perform(const struct step *step, int round, const struct input *in, struct output *out);
void reset(const struct trial *trial, int round);
void record(const struct trial *trial, int round);
int wants_more(const struct trial *trial, int me);
/* Worker 0 decides for all. */
int agree(int me, int go_on);
void contend(const struct trial *trial, int me);

static inline void copy(void *to, const void *from, word32 size)
{
	for (word32 i = 0; i < size / 8; i++)
		((volatile word64 *)to)[i] = ((const volatile word64 *)from)[i];
}

static inline int same(const void *one, const void *other, word32 size)
{
	for (word32 i = 0; i < size / 8; i++)
		if (((const volatile word64 *)one)[i] != ((const volatile word64 *)other)[i])
			return 0;
	return 1;
}

#endif
