/*
 * The server of the instruction suite: runs one piece of machine code on many start states.
 * It never sees an expected value. cross/instructions/protocol.py is the host's side of these structures.
 */
#include "runtime.h"

enum { PAGE = 4096, PAGES = 3, CODE_LIMIT = 256 << 10, REGISTERS = 34 };
enum { READ_WRITE, READ_ONLY, UNMAPPED };
enum { THREADED = 1, THUMB = 2 };

struct request {
	word64 first_page;
	word32 window_offset, window_size; /* the part of the pages that a state carries */
	word32 code_size, states, options, patience_ms;
	byte code[]; /* padded to 8 bytes, then the states */
};

/* Both a start state and its outcome. */
struct state {
	byte pages[PAGES];
	byte signal;
	word32 code_offset;
	word64 fault_address, pc;
	unsigned long registers[REGISTERS];
	byte window[];
};

/* From switch.S. The code runs between copies of a prologue and an epilogue. */
struct frame { const byte *prologue, *epilogue, *end; };
extern const struct frame frames[];
void enter(unsigned long *registers, unsigned long entry);
__attribute__((noreturn)) void leave(void);

static byte *arena, *code;
static struct state *volatile running;
static volatile unsigned ticks;

static unsigned long save_context(unsigned long *registers, unsigned long *context)
{
#if defined(__riscv)
	context += __riscv_xlen == 64 ? 22 : 40;
	memcpy(registers + 1, context + 1, 31 * sizeof(long));
	return context[0];
#elif defined(__aarch64__)
	context += 23;
	memcpy(registers, context, 31 * sizeof(long));
	registers[32] = context[31];
	registers[33] = context[33] & 0xf0000000;
	return context[32];
#else
	context += 8;
	memcpy(registers, context, 15 * sizeof(long));
	registers[15] = context[16] & 0xf80f0000;
	return context[15];
#endif
}

static void on_trap(int signal, void *info, void *context)
{
	struct state *state = running;

	if (!state)
		die("guest: a trap outside the program under test\n");
	running = 0;
	state->signal = signal;
	state->fault_address = ((unsigned long *)info)[sizeof(long) == 8 ? 2 : 3];
	state->pc = save_context(state->registers, context);
	state->code_offset = state->pc - (unsigned long)code;
	leave();
}

/* The timer counts processor time, so a busy machine does not look like an endless loop. */
static void on_tick(int signal, void *info, void *context)
{
	if (running && ++ticks > 1)
		on_trap(signal, info, context);
}

static void flush_code(byte *start, byte *end)
{
#ifdef __aarch64__
	for (; start < end; start += 16)
		__asm__ volatile("dc cvau, %0; dsb ish; ic ivau, %0" : : "r"(start) : "memory");
	__asm__ volatile("dsb ish; isb");
#else
	SYSCALL(SYS_flush_icache, start, end);
#endif
}

static void load_code(const struct request *request)
{
	const struct frame *frame = &frames[(request->options & THUMB) != 0];
	size_type before = frame->epilogue - frame->prologue, after = frame->end - frame->epilogue;

	if (before + request->code_size + after > CODE_LIMIT)
		die("guest: the program is too long\n");
	code = arena + before;
	memcpy(arena, frame->prologue, before);
	memcpy(code, request->code, request->code_size);
	memcpy(code + request->code_size, frame->epilogue, after);
	flush_code(arena, code + request->code_size + after);
}

static void map_pages(byte *start, int count)
{
	map_memory((unsigned long)start, count * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED);
}

static void run(const struct request *request, struct state *state)
{
	byte *pages = (byte *)(unsigned long)request->first_page;

	memcpy(pages + request->window_offset, state->window, request->window_size);
	for (int i = 0; i < PAGES; i++) {
		if (state->pages[i] == READ_ONLY)
			SYSCALL(SYS_mprotect, pages + i * PAGE, PAGE, PROT_READ);
		if (state->pages[i] == UNMAPPED)
			SYSCALL(SYS_munmap, pages + i * PAGE, PAGE);
	}
	ticks = 0;
	running = state;
	enter(state->registers, (unsigned long)arena + ((request->options & THUMB) != 0));
	running = 0;
	for (int i = 0; i < PAGES; i++) {
		if (state->pages[i] == READ_ONLY)
			SYSCALL(SYS_mprotect, pages + i * PAGE, PAGE, PROT_READ | PROT_WRITE);
		if (state->pages[i] == UNMAPPED)
			map_pages(pages + i * PAGE, 1);
	}
	memcpy(state->window, pages + request->window_offset, request->window_size);
}

static void do_nothing(void *unused)
{
}

static void prepare(const struct request *request)
{
	arena = map_memory(0, CODE_LIMIT, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE);
	map_pages((byte *)(unsigned long)request->first_page, PAGES);
	on_signal(SIGILL, on_trap);
	on_signal(SIGTRAP, on_trap);
	on_signal(SIGBUS, on_trap);
	on_signal(SIGFPE, on_trap);
	on_signal(SIGSEGV, on_trap);
	on_signal(SIGVTALRM, on_tick);
	if (request->options & THREADED)
		start_thread(do_nothing, 0);
}

/* The start of /proc/cpuinfo, where a RISC-V CPU lists its extensions. Nothing if there is no such file. */
static void describe_cpu(void)
{
	static char text[2 * PAGE];
	long file = SYSCALL(SYS_openat, -1, "/proc/cpuinfo", 0);
	long size = file < 0 ? 0 : SYSCALL(SYS_read, file, text, sizeof(text));

	if (size > 0)
		reply(text, size);
}

/*
 * An empty request asks for AT_HWCAP, and one of a single byte for /proc/cpuinfo.
 * The answer to any other stops after a state that never ended.
 */
void serve(void *data, size_type size)
{
	struct request *request = data;
	size_type state_size = sizeof(struct state) + request->window_size;
	byte *next = request->code + (request->code_size + 7) / 8 * 8;

	if (!size)
		return reply(hardware_capabilities, sizeof(hardware_capabilities));
	if (size == 1)
		return describe_cpu();
	if (!arena)
		prepare(request);
	load_code(request);
	set_timer(ITIMER_VIRTUAL, 0, request->patience_ms * 1000);
	for (word32 i = 0; i < request->states; i++, next += state_size) {
		struct state *state = (struct state *)next;

		run(request, state);
		reply(state, state_size);
		if (state->signal == SIGVTALRM)
			break;
	}
	set_timer(ITIMER_VIRTUAL, 0, 0);
}
