/* What a guest may use in place of a C library. It needs no header, not even the compiler's. */
#ifndef ATOMCHECK_RUNTIME_H
#define ATOMCHECK_RUNTIME_H

typedef __UINT8_TYPE__ byte;
typedef __UINT32_TYPE__ word32;
typedef __UINT64_TYPE__ word64;
typedef __SIZE_TYPE__ size_type;

/* Defined by the server. Called once a request, which is 16-byte aligned. */
void serve(void *request, size_type size);
/* Adds to the answer at once, so that the host learns how far an emulator got before it died. */
void reply(const void *data, size_type size);

#ifdef __arm__
enum {
	SYS_exit = 1, SYS_fork = 2, SYS_read = 3, SYS_write = 4, SYS_getpid = 20, SYS_munmap = 91,
	SYS_setitimer = 104, SYS_clone = 120, SYS_mprotect = 125, SYS_sched_yield = 158,
	SYS_rt_sigaction = 174, SYS_rt_sigprocmask = 175, SYS_pread = 180, SYS_sigaltstack = 186,
	SYS_mmap = 192, SYS_gettid = 224, SYS_exit_group = 248, SYS_tgkill = 268, SYS_openat = 322,
	SYS_cacheflush = 0xf0002,
};
#else
enum {
	SYS_openat = 56, SYS_read = 63, SYS_write = 64, SYS_pread = 67, SYS_exit = 93, SYS_exit_group = 94,
	SYS_setitimer = 103, SYS_sched_yield = 124, SYS_tgkill = 131, SYS_sigaltstack = 132,
	SYS_rt_sigaction = 134, SYS_rt_sigprocmask = 135, SYS_getpid = 172, SYS_gettid = 178,
	SYS_munmap = 215, SYS_clone = 220, SYS_mmap = 222, SYS_mprotect = 226, SYS_riscv_flush_icache = 259,
};
#endif
enum { SIGILL = 4, SIGTRAP = 5, SIGBUS = 7, SIGFPE = 8, SIGUSR1 = 10, SIGSEGV = 11, SIGALRM = 14, SIGVTALRM = 26 };
enum { PROT_READ = 1, PROT_WRITE = 2, PROT_EXEC = 4 };
enum { MAP_SHARED = 1, MAP_PRIVATE = 2, MAP_FIXED = 0x10, MAP_ANONYMOUS = 0x20 };
enum { ITIMER_REAL, ITIMER_VIRTUAL };

long system_call(long a, long b, long c, long d, long e, long f, long number);
#define SYSCALL_(number, a, b, c, d, e, f, ...) \
	system_call((long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f), number)
#define SYSCALL(...) SYSCALL_(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

/* The kernel's AT_HWCAP and AT_HWCAP2. */
extern unsigned long hardware_capabilities[2];

__attribute__((noreturn)) void die(const char *why);
void *map_memory(unsigned long address, size_type size, int protection, int flags);
/* Runs `body` in a new thread. From the first call on, QEMU translates atomics as host atomics. */
void start_thread(void (*body)(void *), void *argument);
/* The handler runs on a stack of its own with no signal blocked, so it need not return. */
void on_signal(int signal, void (*handler)(int signal, void *info, void *context));
/* Starts a repeating timer; 0 stops it. */
void set_timer(int which, long seconds, long microseconds);

void *memcpy(void *to, const void *from, size_type size);
void *memset(void *to, int value, size_type size);

#endif
