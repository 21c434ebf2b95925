"""Writes a document as TOML that reads back to the same values."""

import re
from collections.abc import Mapping
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np


def to_toml(document: Mapping[str, Any]) -> str:
    """One `[section]` for each table of the document. Floats keep every digit."""
    bare = [_line(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    blocks = ["".join(bare)] if bare else []
    for name, section in document.items():
        if isinstance(section, Mapping):
            blocks.append(f"[{_key(name)}]\n" + "".join(_line(key, value) for key, value in section.items()))
    return "\n".join(blocks)


def _line(key: str, value: Any) -> str:
    if _is_list(value) and any(_is_list(row) for row in value):
        return f"{_key(key)} = [\n" + "".join(f"  {to_value(row)},\n" for row in value) + "]\n"
    return f"{_key(key)} = {to_value(value)}\n"


def to_value(value: Any) -> str:
    """One value as TOML, on one line."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value))
    if isinstance(value, str | PathLike):
        return _string(str(value))
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {to_value(item)}" for key, item in value.items()) + " }"
    if _is_list(value):
        return "[" + ", ".join(to_value(item) for item in value) + "]"
    raise TypeError(f"{type(value).__name__} cannot be written as TOML")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else _string(key)


def _string(text: str) -> str:
    # A file name that is not valid Unicode holds lone surrogates, which TOML cannot express.
    text = re.sub("[\ud800-\udfff]", "\ufffd", text.replace("\\", "\\\\").replace('"', '\\"'))
    return '"' + re.sub("[\x00-\x1f\x7f]", lambda match: f"\\u{ord(match[0]):04x}", text) + '"'
