/*
 * The server of the kernel and builtins suites: makes calls and reports what they left behind.
 * It never sees an expected value. cross/calls/protocol.py is the host's side.
 */
#include "runtime.h"

enum { MEMORY_SIZE = 64, SLOT = 16, INPUTS = 3, OUTPUTS = 4 };
enum { PATIENCE_US = 250000 }; /* of processor time, for one program */

struct call {
	word32 site, offset, starts_program, unused;
	byte memory[MEMORY_SIZE];
	byte inputs[INPUTS][SLOT];
};

byte memory[MEMORY_SIZE] __attribute__((aligned(MEMORY_SIZE)));
__asm__(".globl alias\n.set alias, memory");

extern void (*const functions[])(byte *memory, unsigned long offset, void *inputs, void *outputs);

static void give_up(int signal, void *info, void *context)
{
	die("guest: out of patience\n");
}

void serve(void *request, size_type size)
{
	on_signal(SIGVTALRM, give_up);
	for (struct call *call = request; size; call++, size -= sizeof(*call)) {
		struct { byte memory[MEMORY_SIZE]; word64 outputs[OUTPUTS][2]; } __attribute__((aligned(SLOT))) answer = {};

		if (call->starts_program) {
			memcpy(memory, call->memory, MEMORY_SIZE);
			set_timer(ITIMER_VIRTUAL, 0, PATIENCE_US);
		}
		functions[call->site](memory, call->offset, call->inputs, answer.outputs);
		memcpy(answer.memory, memory, MEMORY_SIZE);
		reply(&answer, sizeof(answer));
	}
	set_timer(ITIMER_VIRTUAL, 0, 0);
}
