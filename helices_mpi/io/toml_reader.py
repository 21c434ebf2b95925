"""TOML as people type it: with Fortran's numbers, `True`, and what a word processor does to quotes and spaces."""

import re
import tomllib
from typing import Any

from helices_mpi.errors import InputError

_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u2212": "-", "\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"})
_TOKEN = r"""(?x)
    (?P<verbatim> \#.* | "(?:\\.|[^"\\\n])*" | '[^'\n]*' )
  | (?<![\w.]) (?=\.?[0-9]) (?P<whole>[0-9]*) (?P<fraction>\.[0-9]*)? (?:[dDeE](?P<exponent>[+-]?[0-9]+))? (?![\w.])
  | \b(?P<boolean>(?i:true|false))\b
  | [\u00a0\u2212\u201c\u201d\u2018\u2019]
"""


def from_toml(text: str) -> dict[str, Any]:
    """The document in `text`. A syntax error is an InputError that quotes the line."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(re.sub(_TOKEN, _standard_spelling, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text)) from None
    except (ValueError, RecursionError):
        raise InputError("a number is far too long, or lists are nested far too deep. Check the file.") from None


def _standard_spelling(token: re.Match[str]) -> str:
    if token["verbatim"]:
        return token[0]
    if token["boolean"]:
        return token[0].lower()
    if token["whole"] is None:
        return token[0].translate(_TYPOGRAPHY)
    whole = token["whole"].lstrip("0") or "0"
    if not (token["fraction"] or token["exponent"]):
        return whole
    return f"{whole}.{(token['fraction'] or '.')[1:] or 0}e{token['exponent'] or 0}"


def _explained(error: str, text: str) -> str:
    reason, _, place = error.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    if not (found := re.match(r"line (\d+)", place)) or int(found[1]) > len(lines):
        cure = "If the file is whole, close every quote and bracket, and write each setting as key = value."
        return f"line {len(lines)}: the file ends too early ({reason}), at `{lines[-1].strip()[:80]}`. {cure}"
    line = lines[int(found[1]) - 1].strip()
    return f"line {found[1]}: not valid TOML ({reason}), in `{line[:80]}`. {_cure(reason, line)}"


def _cure(reason: str, line: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return "Give each section and each key once."
    if "\\" in line:
        return "Write a path with / between its folders."
    if "array" in reason:
        return "Put a comma between the items of a list, on this line and after the one before, and close it with ]."
    return 'Write key = value, with words in quotes ("bohr"), numbers as 1.5 with no unit, and comments after #.'
