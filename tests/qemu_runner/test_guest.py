"""An emulator that dies, hangs or talks nonsense costs one request."""

import sys
from pathlib import Path

import pytest

from qemu_runner.emulator.command import Emulator
from qemu_runner.emulator.guest import EmulatorDied, Guest

FAKE = """
import os, time
requests, answers = open(input(), "rb", 0), open(input(), "ab", 0)
while True:
    print("<ready>", flush=True)
    input()
    request = os.pread(requests.fileno(), 1 << 20, 0)
    answers.write(request)
    if request == b"abort":
        print("\\x1b[2Jassertion failed", flush=True)
        os.abort()
    while request == b"hang":
        time.sleep(1)
    while request == b"babble":
        print("nonsense" * 100)
"""


@pytest.mark.parametrize(
    ("mischief", "hung", "words"),
    [(b"abort", False, "assertion failed"), (b"hang", True, "no answer"), (b"babble", True, "nonsense")],
)
def test_the_guest_is_restarted(mischief, hung, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Guest(Emulator("arm", (sys.executable, "-c", FAKE), None), Path("unused")) as guest:
        with pytest.raises(EmulatorDied, match=words) as death:
            guest.ask(mischief, timeout=2)
        assert (death.value.hung, death.value.answer) == (hung, mischief)
        assert death.value.message.isprintable() and len(death.value.message) < 500
        assert guest.ask(b"hello") == b"hello"
    assert not list(tmp_path.iterdir())


def test_an_emulator_that_only_echoes_gets_a_clear_error(shell):
    shell.write("fake.py", FAKE.replace("answers.write(request)", "answers.write(request[:99])"))
    status, output = shell("run", "--suite", "instructions", "--arch", "arm", "--qemu", f"arm={sys.executable} fake.py")
    assert (status, "cannot run even an empty program" in output) == (125, True)
