"""Final states against herd7's: those of corpus/, or of the folder that --litmus-corpus names."""

import json
from pathlib import Path

from model.isa.hart import BeyondModel
from model.isa.syntax import SyntaxProblem
from model.memory.litmus.judge import judge
from model.memory.litmus.parse import parse_litmus
from model.memory.litmus.report import show_states

LEAST_JUDGED = 0.97


def test_states_are_herd7s(pytestconfig):
    folder = Path(pytestconfig.option.litmus_corpus or Path(__file__).with_name("corpus"))
    answers = [json.loads(line) for line in (folder / "expected.jsonl").read_text().splitlines()]
    refused, wrong = [], []
    for answer in answers:
        try:
            test = parse_litmus((folder / answer["file"]).read_text())
            verdict = judge(test)
        except (SyntaxProblem, BeyondModel):
            refused.append(answer["file"])
            continue
        if (show_states(test, verdict.states), verdict.observation) != (answer["states"], answer["observation"]):
            wrong.append(answer["file"])
    assert answers and wrong == []
    assert len(refused) <= (1 - LEAST_JUDGED) * len(answers), refused
    assert [name for name in refused if name.startswith("sequences/")] == []
