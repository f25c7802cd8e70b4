"""Escape a user's text, so that no terminal or spreadsheet takes it for a command."""

import re

#: Control characters, and those that reorder what follows them.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Escape the characters that could move a terminal's cursor or change its colours."""
    return UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def escape_formula(cell: object) -> object:
    """Put an apostrophe before a CSV cell that a spreadsheet would take for a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
