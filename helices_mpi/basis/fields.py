"""Real, fully symmetric fields on the grid, such as the density, expanded in helical waves of (η,ν) = (0,0).

These waves reach half the grid's bandwidth, which is as far as its quadrature keeps them orthogonal. They are those of
the solid cylinder even on an annular grid, where a field is zero in the hole.
"""

import numpy as np

from helices_mpi.basis.basis import Basis
from helices_mpi.basis.grid import Grid
from helices_mpi.basis.lattice import shortest_alias
from helices_mpi.basis.transform import FastTransform
from helices_mpi.basis.waves import Point, Waves
from helices_mpi.basis.workspace import Workspace
from helices_mpi.parallel.team import Team


class Fields:
    """Calculus on this rank's slab of a grid that was made for this bandwidth. Methods are collective in a pool."""

    def __init__(self, grid: Grid, radius: float, bandwidth: float, team: Team) -> None:
        self.team, self.radius = team, radius
        basis = Basis.build(grid.group, radius, bandwidth**2 / 8)
        self.modes = _modes(grid, basis)
        """(m, n), each (modes,), of the angular modes on all ranks."""
        self.waves = _waves(basis, grid, team, *self.modes)
        workspace = Workspace(basis, grid, team)
        self.slab = workspace.slab
        self._transform = FastTransform(workspace, self.waves)

    def integrate(self, field: np.ndarray) -> float:
        """∫ field dV over the domain."""
        return float(self.team.sum(self.slab.integrate(field)))

    def expand(self, field: np.ndarray) -> np.ndarray:
        """The coefficients on this rank's `waves`."""
        return self._transform.from_grid(field[None])[0]

    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        """The field with these coefficients."""
        return self._transform.to_grid(coefficients[None])[0].real

    def gradient(self, field: np.ndarray) -> np.ndarray:
        """(3, slab): the components along r, ϑ and z."""
        coefficients, waves = self.expand(field)[None], self.waves
        along_r = self._transform.to_grid(coefficients, derivative=True)[0].real
        # Two real fields go through one transform, as its real and imaginary parts.
        both = self._transform.to_grid((1j * waves.l - waves.axial) * coefficients)[0]
        return np.stack([along_r, both.real / self.slab.r[:, None, None], both.imag])

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        """Exactly minus the adjoint of `gradient`, so that a potential is the derivative of its energy on the grid."""
        along_r = self._transform.from_grid(flux[:1], derivative=True)[0]
        both = self.expand(flux[1] / self.slab.r[:, None, None] + 1j * flux[2])
        return self.evaluate((1j * self.waves.l + self.waves.axial) * both - along_r)


def _axial(grid: Grid, m: np.ndarray, n: np.ndarray) -> np.ndarray:
    return 2 * np.pi / grid.group.pitch * (m - grid.group.twist * grid.group.cyclic_order * n)


def _extent(grid: Grid, basis: Basis) -> float:
    """The radius out to which the angles tell all wave vectors under the cutoff apart."""
    low, high = 0.0, basis.radial.outer
    for _ in range(30):
        middle = (low + high) / 2
        resolved = shortest_alias(grid.group, grid.angles, middle) > 2 * basis.max_wavenumber
        low, high = (middle, high) if resolved else (low, middle)
    return low


def _modes(grid: Grid, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The (m,n) that are under the cutoff wherever the grid resolves it. No two share a Fourier index."""
    order, (n1, n2) = grid.group.cyclic_order, grid.angles
    most = basis.radial.max_order // order
    if n1 > 1:
        most = min(most, (n2 - 1) // 2)
    n = np.arange(-most, most + 1)[:, None]
    m = np.rint(grid.group.twist * order * n).astype(int) + np.arange(-n1, n1 + 1)
    # With n₁ > 1 every n has a row of the grid to itself, and only κ is limited.
    around = n * order / _extent(grid, basis) if n1 == 1 else 0
    keep = np.hypot(around, _axial(grid, m, n)) < basis.max_wavenumber * (1 - 1e-12)
    return m[keep], np.broadcast_to(n, m.shape)[keep]


def _waves(basis: Basis, grid: Grid, team: Team, m: np.ndarray, n: np.ndarray) -> Waves:
    rows = grid.angles[1]
    mine = n % rows % team.size == team.rank
    m, n = m[mine], n[mine]
    orders = np.abs(n) * grid.group.cyclic_order
    row_orders = np.full(len(range(team.rank, rows, team.size)), -1)
    row_orders[n % rows // team.size] = orders
    mode, k = np.nonzero(np.hypot(basis.radial.wavenumbers[orders], _axial(grid, m, n)[:, None]) < basis.max_wavenumber)
    order = np.lexsort((m[mode], k, n[mode]))
    mode, k = mode[order], k[order]
    return Waves(basis, grid, team, Point(0, 0.0), m[mode], n[mode], k, row_orders, int(team.sum(len(k))))
