/* The little of a C library that libgcc and libatomic need. */

int pthread_mutex_lock(int *mutex)
{
	while (__atomic_exchange_n(mutex, 1, __ATOMIC_ACQUIRE))
		;
	return 0;
}

int pthread_mutex_unlock(int *mutex)
{
	__atomic_store_n(mutex, 0, __ATOMIC_RELEASE);
	return 0;
}

int memcmp(const void *one, const void *other, __SIZE_TYPE__ size)
{
	for (const volatile unsigned char *a = one, *b = other; size--; a++, b++)
		if (*a != *b)
			return *a - *b;
	return 0;
}

#ifdef __aarch64__
enum { HWCAP_ATOMICS = 1 << 8 };

/* libgcc's outlined atomics test this. LSE is 1 if they may use it. */
_Bool __aarch64_have_lse_atomics = LSE;

struct relocation {
	unsigned long *slot, kind, (*choose)(unsigned long capabilities, const void *more);
};
extern const struct relocation __rela_iplt_start[] __attribute__((weak)), __rela_iplt_end[] __attribute__((weak));

/* libatomic chooses its functions when the program starts. */
void set_up_implementation(void)
{
	for (const struct relocation *each = __rela_iplt_start; each < __rela_iplt_end; each++)
		*each->slot = each->choose(LSE ? HWCAP_ATOMICS : 0, 0);
}
#endif
