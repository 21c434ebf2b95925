"""Putting a finished file in its place, so that a crash leaves either the old one or the new."""

import os
from contextlib import suppress
from pathlib import Path


def publish(temporary: Path, path: Path) -> None:
    """Flush `temporary` to the disk, and rename it."""
    _flush(temporary)
    os.replace(temporary, path)
    with suppress(OSError):  # some file systems cannot flush a folder
        _flush(path.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
