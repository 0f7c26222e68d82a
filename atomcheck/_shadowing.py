"""`model` and `cross` are common names. Importing this fails, with the cause, if another package has taken one."""

import sys
from importlib.util import find_spec
from pathlib import Path

_HOME = Path(__file__).resolve().parent.parent

for _name in ("model", "cross", "qemu_runner"):
    _spec = getattr(sys.modules[_name], "__spec__", None) if _name in sys.modules else find_spec(_name)
    _places = [*(_spec.submodule_search_locations or [_spec.origin or ""])] if _spec else []
    if _HOME / _name not in [Path(place).resolve() for place in _places]:
        raise ImportError(
            f"atomcheck needs its own package `{_name}`, but {_places[0] if _places else 'another module'} hides it. "
            "Rename yours, or keep its folder off sys.path: run `pytest`, not `python -m pytest`, from another folder."
        )
