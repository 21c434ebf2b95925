"""What a command that runs on several ranks needs around it: signals, one message for a failure, and no hang."""

import argparse
import os
import signal
import sys
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from helices_mpi.errors import HelicesError, InputError
from helices_mpi.parallel.environment import prefer_parallel_hdf5
from helices_mpi.parallel.launcher import check_launcher, find_launch

if TYPE_CHECKING:
    from helices_mpi.parallel.team import Team


def catch_stop_signals() -> Callable[[], bool]:
    """From now on SIGTERM and SIGUSR1 only ask for a stop. The function returned says whether one has come."""
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda number, _: received.append(number))
    return lambda: bool(received)


def report_errors_once(parser: argparse.ArgumentParser) -> None:
    """Under a launcher, let rank 0 alone report a mistake in the command line."""

    def error(message: str) -> NoReturn:
        def refuse(_: "Team") -> None:
            raise InputError(f"{message}. See {parser.prog} --help.")

        raise SystemExit(on_all_ranks(refuse))

    if find_launch(os.environ):
        parser.error = error  # type: ignore[method-assign]


def on_all_ranks(work: Callable[["Team"], None]) -> int:
    """Start MPI and do the work; return the exit status. A HelicesError must be raised by every rank together."""
    try:
        from helices_mpi.parallel.team import Team
    except (ImportError, RuntimeError) as error:  # mpi4py 4 raises the second if it finds no MPI library
        raise HelicesError(f"MPI cannot be loaded ({error}). `helices doctor` says how to cure that.") from None

    world = Team()
    try:
        check_launcher(world.size)
        prefer_parallel_hdf5(world.size)
        work(world)
    except HelicesError as error:
        if world.rank == 0:
            print(f"helices: {error}", file=sys.stderr, flush=True)
        return error.exit_status
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            print("helices: interrupted.", file=sys.stderr, flush=True)
        elif isinstance(error, MemoryError):
            cure = "Use more nodes or fewer --pools, and go on with --resume."
            print(f"helices: rank {world.rank} ran out of memory. {cure}", file=sys.stderr, flush=True)
        else:
            print(f"helices: rank {world.rank} failed:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
        if world.size > 1:  # The others may be waiting for this rank in a collective call.
            world.abort(1)
        return 1
    return 0
