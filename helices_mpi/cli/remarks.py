"""Warnings, as the commands that read a result show them."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


@contextmanager
def warnings_shown(of_the_run: Sequence[str]) -> Iterator[None]:
    """After the block, print the run's own warnings and those of the block, each once and with no source line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys([*of_the_run, *(str(warning.message) for warning in caught)]):
        print(f"Warning: {text}", file=sys.stderr)
