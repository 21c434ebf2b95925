"""Where a rank's time goes."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Clock:
    """Seconds by phase on this rank, with the time inside our own MPI calls (waiting included) kept apart.

    PETSc's reductions inside the eigensolver count as computing; `-log_view` shows them.
    """

    def __init__(self) -> None:
        self.computing: dict[str, float] = defaultdict(float)
        self.communicating: dict[str, float] = defaultdict(float)
        self.in_mpi = 0.0
        self._phase = "other"
        self._since = perf_counter()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the time of a block to a phase. An inner phase takes its time away from the outer one."""
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, name: str) -> str:
        now, previous = perf_counter(), self._phase
        self.computing[previous] += now - self._since - self.in_mpi
        self.communicating[previous] += self.in_mpi
        self._phase, self._since, self.in_mpi = name, now, 0.0
        return previous
