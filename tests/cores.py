"""A test that starts several ranks gets the machine to itself.

Ranks that share their cores with another busy process wait a time slice for every message, and take a hundred times
longer. So each test holds a lock that it shares with the other pytest workers, and takes it alone before an mpirun.
"""

import fcntl
from contextlib import contextmanager

_files = {}


def meet_in(folder):
    _files.update({name: open(folder / f"{name}.lock", "w") for name in ("turnstile", "machine")})  # noqa: SIM115


@contextmanager
def shared():
    _take(fcntl.LOCK_SH)
    try:
        yield
    finally:
        _release()


def take_all():
    """Until the end of the present test."""
    if _files and not _files.get("alone"):
        _release()
        _take(fcntl.LOCK_EX)
        _files["alone"] = True


def _take(mode):
    if _files:
        fcntl.flock(_files["turnstile"], fcntl.LOCK_EX)  # whoever waits for the machine keeps newcomers out
        fcntl.flock(_files["machine"], mode)
        fcntl.flock(_files["turnstile"], fcntl.LOCK_UN)


def _release():
    if _files:
        fcntl.flock(_files["machine"], fcntl.LOCK_UN)
        _files["alone"] = False
