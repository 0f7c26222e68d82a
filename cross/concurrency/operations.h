/* What the operations under test look like to the guest. */
#ifndef ATOMCHECK_OPERATIONS_H
#define ATOMCHECK_OPERATIONS_H

/* Values are little-endian and zero above the size of the cell. */
struct value { unsigned long long low, high; } __attribute__((aligned(16)));
struct input { struct value operand, expected; };
struct output { struct value result, written_back; };

typedef void operation(void *cell, const struct input *in, struct output *out);

#endif
