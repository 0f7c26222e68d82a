"""The instruction sets, with the rows of the user's own files added."""

import runpy
import traceback
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

from cross.errors import BadInput
from model.isa import ISAS
from model.isa.rows import Isa
from qemu_runner.settings import Settings


def instruction_sets(settings: Settings, arch: str) -> list[Isa]:
    return [isa for isa in with_rows(settings.rows).values() if isa.arch == arch]


@cache
def with_rows(files: tuple[Path, ...]) -> dict[str, Isa]:
    isas = dict(ISAS)
    for path in files:
        try:
            _add_rows(isas, path)
        except Exception as error:  # The file is the user's code, so it may raise anything.
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
            line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else 1
            raise BadInput(f"{path}:{line}: {error}. See docs/adding-a-variant.md.") from None
    return isas


def _add_rows(isas: dict[str, Isa], path: Path) -> None:
    rows = runpy.run_path(str(path)).get("ROWS")
    if not isinstance(rows, dict) or not set(rows) <= set(isas):
        raise ValueError(f"it must define ROWS, a dict from any of {', '.join(isas)} to a list of rows")
    for name, added in rows.items():
        isas[name] = replace(isas[name], rows=(*isas[name].rows, *added))
        variant, times = Counter(variant.name for variant in isas[name].under_test).most_common(1)[0]
        if times > 1:
            raise ValueError(f"{name} already has a variant {variant}; give the row another name")
