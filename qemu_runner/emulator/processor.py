"""Runs machine code on start states, on one CPU and one of QEMU's two atomic paths."""

from collections.abc import Sequence

from cross.instructions.protocol import pack_request, server, unpack_answer
from cross.toolchain import Toolchain
from model.isa.encoding import Code
from model.isa.rows import Isa
from model.isa.state import Outcome, State, Trap
from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest

ABORTED = Outcome((), b"", Trap("aborted the emulator"))
HUNG = Outcome((), b"", Trap("hung the emulator"))
GARBLED = Outcome((), b"", Trap("garbled the emulator's answer"))
PATIENCE_MS = 20
"""Processor time after which one state counts as endless. An ordinary one takes microseconds."""
TICKS = 3
"""The guest gives a state up at the second tick of its timer, so by the third it has answered."""


class Processor(Guest):
    def __init__(self, emulator: Emulator, toolchain: Toolchain, threaded: bool = False) -> None:
        super().__init__(emulator, server(toolchain))
        self.threaded = threaded
        self.last_words = ""

    def run(self, isa: Isa, code: Code, states: Sequence[State], patience_ms: int = PATIENCE_MS) -> list[Outcome]:
        """An outcome for each state, up to and including the first that the guest did not survive."""
        request = pack_request(isa, code, states, self.threaded, patience_ms)
        try:
            answer, ending = self.ask(request, needs=max(0.1, TICKS * patience_ms / 1000)), GARBLED
        except EmulatorDied as death:
            answer, ending, self.last_words = death.answer, HUNG if death.hung else ABORTED, death.message
        outcomes = unpack_answer(isa, code, len(states[0].memory), answer)
        if len(outcomes) == len(states) or (0 < len(outcomes) < len(states) and not outcomes[-1].registers):
            return outcomes
        if ending is GARBLED:
            self.close()
            self.last_words = f"it answered for {len(outcomes)} of {len(states)} start states"
        return [*outcomes[: len(states) - 1], ending]

    def hardware_capabilities(self) -> int:
        """AT_HWCAP, with AT_HWCAP2 above it."""
        return int.from_bytes(self.ask(b""), "little")
