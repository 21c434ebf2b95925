"""The two layouts of a (radial node, row) table of cells within a pool, and the Alltoallv between them."""

import numpy as np

from helices_mpi.parallel.shares import bounds, share
from helices_mpi.parallel.team import Team


class Transpose:
    """*By rows*, a rank holds every radial node of the rows q ≡ rank (mod size): the radial GEMMs are local.
    *By slabs*, it holds every row of a run of radial nodes: the FFTs are local.

    Dealing the rows out in turn balances coefficients, GEMMs and memory at once, as all vary smoothly with q.
    A cell is any fixed number of complex values. Either share may be empty.
    """

    def __init__(self, team: Team, nodes: int, rows: int) -> None:
        self.team = team
        self.slab = share(nodes, team.size, team.rank)
        self.slab_nodes = self.slab.stop - self.slab.start
        rows_of = np.diff(bounds(rows, team.size))
        self.own_rows = int(rows_of[team.rank])
        self._by_rows = np.diff(bounds(nodes, team.size)) * self.own_rows
        self._by_slabs = rows_of * self.slab_nodes
        place, owner = np.divmod(np.arange(rows), team.size)
        first = np.cumsum(self._by_slabs) - self._by_slabs
        self.arrival = first[owner] + np.arange(self.slab_nodes)[:, None] * rows_of[owner] + place
        """(slab nodes, rows): where each cell lies in the buffer that `to_slabs` fills, which is in order of sender."""

    def to_slabs(self, by_rows: np.ndarray, by_slabs: np.ndarray) -> None:
        """From (nodes · own rows, cell) to (slab nodes · rows, cell). Collective."""
        cell = by_rows.shape[1]
        self.team.exchange(by_rows, self._by_rows * cell, by_slabs, self._by_slabs * cell)

    def to_rows(self, by_slabs: np.ndarray, by_rows: np.ndarray) -> None:
        """The way back. Collective."""
        cell = by_rows.shape[1]
        self.team.exchange(by_slabs, self._by_slabs * cell, by_rows, self._by_rows * cell)
