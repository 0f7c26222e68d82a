
/* The rest runs the threads side by side, over and over. */

static volatile unsigned barriers_reached[THREADS][32], contended[8][32];

static inline __attribute__((always_inline))
long system_call(long number, long a, long b, long c)
{
	register long n __asm__(NUMBER) = number, r0 __asm__(ARGUMENT "0") = a,
		r1 __asm__(ARGUMENT "1") = b, r2 __asm__(ARGUMENT "2") = c;

	__asm__ volatile(TRAP : "+r"(r0) : "r"(n), "r"(r1), "r"(r2) : "memory");
	return r0;
}

static long now(void)
{
	long long time[2];

	system_call(CLOCK_GETTIME, 1, (long)time, 0);
	return time[0];
}

static void pin_to_a_core(int me)
{
	unsigned long cores[32];

	if (system_call(GET_AFFINITY, 0, sizeof(cores), (long)cores) < 0)
		return;
	while (me--)
		cores[0] &= cores[0] - 1;
	cores[0] &= -cores[0];
	system_call(SET_AFFINITY, 0, sizeof(cores[0]), (long)cores);
}

static void barrier(int me)
{
	__sync_synchronize();
	barriers_reached[me][0]++;
	for (int other = 0; other < THREADS; other++)
		while (barriers_reached[other][0] < barriers_reached[me][0])
			;
	__sync_synchronize();
}

static __attribute__((noinline, noreturn)) void run(int me)
{
	volatile long *words = (volatile long *)&m;
	long end = now() + seconds;

	pin_to_a_core(me);
	for (unsigned random = me;; random = random * 1103515245 + 12345) {
		if (me == 0) {
			for (unsigned i = 0; i < sizeof(m) / sizeof(long); i++)
				words[i] = 0;
			set_start_values();
		}
		barrier(me);
		/* Cache the variables, wait a little, and queue some stores. */
		for (unsigned i = 0; i < sizeof(m) / sizeof(long); i += 16)
			(void)words[i];
		for (int i = (random >> 16) % 512 >> (random >> 29); i; i--)
			__asm__ volatile("");
		for (int i = random >> 25 & 8; i; i--)
			contended[i - 1][0] = 1;
		threads[me]();
		barrier(me);
		if (me == 0 && is_forbidden())
			system_call(EXIT_GROUP, 1, 0, 0);
		if (me == 0 && now() >= end)
			system_call(EXIT_GROUP, 0, 0, 0);
	}
}

void _start(void)
{
	enum { AS_A_THREAD = 0x50f00 };
	static long stacks[THREADS][2048] __attribute__((aligned(16)));

	for (int me = 1; me < THREADS; me++)
		if (!system_call(CLONE, AS_A_THREAD, (long)&stacks[me][2000], 0))
			run(me);
	run(0);
}
