"""RISC-V's compressed instructions, each by the instruction that it expands to."""

from collections.abc import Iterator

from model.isa.operands import Coded, Domain, Numbers, Operand, Role, signed_numbers
from model.isa.riscv.operands import X
from model.isa.rows import Isa, Short
from model.isa.tables import Format

NOT_ZERO = X.only("a register other than zero", range(1, 32))
POPULAR = X.only("a register from x8 to x15", range(8, 16), first_code=8)
form = Format(
    Operand("rd", Role.RESULT, NOT_ZERO, "11:7"),
    Operand("rs2", Role.SOURCE, NOT_ZERO, "6:2"),
    Operand("data", Role.SOURCE, X, "6:2"),
    Operand("rs1c", Role.SOURCE, POPULAR, "9:7"),
    Operand("rs2c", Role.SOURCE, POPULAR, "4:2"),
    Operand("imm", Role.OPTION, signed_numbers(6), "12 6:2"),
    Operand("target", Role.TARGET, signed_numbers(8, step=2), "12 6:5 2 11:10 4:3"),
)
UPPER = Coded("from 1 to 31, or from 0xfffe0 to 0xfffff", 6, lambda bits: (bits ^ 32) - 32 & 0xFFFFF or None)
STACK_STEP = Coded("a multiple of 16 from -512 to 496, but not 0", 6, lambda bits: 16 * ((bits ^ 32) - 32) or None)


def compressed(isa: Isa) -> Iterator[Short]:
    def immediate(domain: Domain, bits: str = "12 6:2") -> Format:
        return form.using(Operand("imm", Role.OPTION, domain, bits))

    is_rv64 = isa.register_size == 8
    shifts = immediate(Numbers(1, 8 * isa.register_size - 1))
    jumps = form.using(Operand("target", Role.TARGET, signed_numbers(11, step=2), "12 8 10:9 6 7 2 11 5:3"))
    yield form.short("c.nop", 0x0001, "nop")
    yield form.short("c.li {rd}, {imm}", 0x4001, "li {rd}, {imm}")
    yield form.short("c.mv {rd}, {rs2}", 0x8002, "mv {rd}, {rs2}")
    yield form.short("c.add {rd}, {rs2}", 0x9002, "add {rd}, {rd}, {rs2}")
    yield form.short("c.addi {rd}, {imm}", 0x0001, "addi {rd}, {rd}, {imm}")
    yield form.short("c.andi {rs1c}, {imm}", 0x8801, "andi {rs1c}, {rs1c}, {imm}")
    yield shifts.short("c.slli {rd}, {imm}", 0x0002, "slli {rd}, {rd}, {imm}")
    yield shifts.short("c.srli {rs1c}, {imm}", 0x8001, "srli {rs1c}, {rs1c}, {imm}")
    yield shifts.short("c.srai {rs1c}, {imm}", 0x8401, "srai {rs1c}, {rs1c}, {imm}")
    yield immediate(STACK_STEP, "12 4:3 5 2 6").short("c.addi16sp sp, {imm}", 0x6101, "addi sp, sp, {imm}")
    from_stack = immediate(Numbers(4, 1020, 4), "10:7 12:11 5 6")
    yield from_stack.short("c.addi4spn {rs2c}, sp, {imm}", 0x0000, "addi {rs2c}, sp, {imm}")
    neither = Operand("rd", Role.RESULT, X.only("a register other than zero and sp", (1, *range(3, 32))), "11:7")
    yield immediate(UPPER).using(neither).short("c.lui {rd}, {imm}", 0x6001, "lui {rd}, {imm}")
    yield form.short("c.beqz {rs1c}, {target}", 0xC001, "beqz {rs1c}, {target}")
    yield form.short("c.bnez {rs1c}, {target}", 0xE001, "bnez {rs1c}, {target}")
    yield jumps.short("c.j {target}", 0xA001, "j {target}")
    yield form.short("c.jr {rd}", 0x8002, "jr {rd}")
    yield form.short("c.jalr {rd}", 0x9002, "jalr {rd}")
    on_registers = {"sub": 0x8C01, "xor": 0x8C21, "or": 0x8C41, "and": 0x8C61}
    # The size, and the offset's bits: from a register, in a load from the stack, and in a store to it.
    transfers = {"w": (4, "5 12:10 6", "3:2 12 6:4", "8:7 12:9")}
    if is_rv64:
        on_registers |= {"subw": 0x9C01, "addw": 0x9C21}
        transfers["d"] = (8, "6:5 12:10", "4:2 12 6:5", "9:7 12:10")
        yield form.short("c.addiw {rd}, {imm}", 0x2001, "addiw {rd}, {rd}, {imm}")
    for name, opcode in on_registers.items():
        yield form.short(f"c.{name} {{rs1c}}, {{rs2c}}", opcode, name + " {rs1c}, {rs1c}, {rs2c}")
    for letter, (size, usual, loading, storing) in transfers.items():
        for name, ending, operands, opcode, reach, bits in (
            ("l", "", " {rs2c}, <{imm}>({rs1c})", 0x4000, 31, usual),
            ("s", "", " {rs2c}, <{imm}>({rs1c})", 0xC000, 31, usual),
            ("l", "sp", " {rd}, <{imm}>(sp)", 0x4002, 63, loading),
            ("s", "sp", " {data}, <{imm}>(sp)", 0xC002, 63, storing),
        ):
            maker, opcode = immediate(Numbers(0, reach * size, size), bits), opcode | (0x2000 if size == 8 else 0)
            yield maker.short(f"c.{name}{letter}{ending}{operands}", opcode, name + letter + operands)
