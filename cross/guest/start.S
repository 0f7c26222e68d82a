/* The entry point, system calls and thread start of each target. */
#include "system_calls.h"
	.text
	.globl _start, system_call, clone_and_call
	.type _start, %function
	.type system_call, %function
	.type clone_and_call, %function

#if defined(__riscv)
_start:
	mv a0, sp
	call guest_main
system_call:
	mv a7, a6
	ecall
	ret
clone_and_call:
	mv t1, a2
	mv t2, a3
	li a7, SYS_clone
	ecall
	beqz a0, 1f
	ret
1:	mv a0, t2
	jalr t1
	li a7, SYS_exit
	ecall

#elif defined(__aarch64__)
_start:
	mov x0, sp
	bl guest_main
system_call:
	mov x8, x6
	svc #0
	ret
clone_and_call:
	mov x9, x2
	mov x10, x3
	mov x8, #SYS_clone
	svc #0
	cbz x0, 1f
	ret
1:	mov x0, x10
	blr x9
	mov x8, #SYS_exit
	svc #0

#else
	.syntax unified
	.arm
_start:
	mov r0, sp
	bl guest_main
system_call:
	mov ip, sp
	push {r4, r5, r7, lr}
	ldm ip, {r4, r5, r7}
	svc #0
	pop {r4, r5, r7, pc}
clone_and_call:
	push {r5, r6, r7, lr}
	mov r5, r2
	mov r6, r3
	mov r7, #SYS_clone
	svc #0
	cmp r0, #0
	popne {r5, r6, r7, pc}
	mov r0, r6
	blx r5
	mov r7, #SYS_exit
	svc #0
#endif

	.section .note.GNU-stack, "", %progbits
