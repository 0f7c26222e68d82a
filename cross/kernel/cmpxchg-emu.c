/* The tree's own cmpxchg of one byte, for a CPU that has no such instruction. */
#include <lib/cmpxchg-emu.c>
