"""Pieces of C that every kind of reproducer writes in the same way."""

import textwrap
from functools import cache, partial
from typing import TYPE_CHECKING

from cross.abi import ABIS
from cross.guest import source_in

if TYPE_CHECKING:
    import jinja2

SIGNED = {1: "signed char", 2: "short", 4: "int", 8: "long long", 16: "__int128"}
UNSIGNED = {1: "unsigned char", 2: "unsigned short", 4: "unsigned", 8: "unsigned long long", 16: "unsigned __int128"}
COMMENT_WIDTH = 76


def unsigned_literal(value: int) -> str:
    high, low = divmod(value, 1 << 64)
    return f"((unsigned __int128){high:#x}ULL << 64 | {low:#x}ULL)" if high else f"{low:#x}ULL"


def comment(*paragraphs: str) -> str:
    """A block comment that is narrow enough for a mail."""
    fill = partial(textwrap.fill, width=COMMENT_WIDTH, initial_indent=" * ", subsequent_indent=" * ")
    body = "\n *\n".join(fill(each.replace("*/", "")) for each in paragraphs)
    return f"/*\n{body}\n */"


def render(template: str, arch: str, **values: object) -> str:
    """Fills in a template of this package. Besides the values, it sees `abi`, `call` and `comment`."""

    def call(name: str) -> str:
        return f"{ABIS[arch].calls[name]} /* {name} */"

    return _templates().get_template(template).render(values, abi=ABIS[arch], call=call, comment=comment)


@cache
def _templates() -> "jinja2.Environment":
    import jinja2  # Only a finding needs it.

    loader = jinja2.FunctionLoader(partial(source_in, __package__))
    return jinja2.Environment(
        loader=loader, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
