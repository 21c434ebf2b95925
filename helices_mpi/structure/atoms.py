"""A structure: one atom of each orbit, and the group that makes the rest."""

from dataclasses import dataclass

import numpy as np

from helices_mpi.structure.group import Group

ON_AXIS = 1e-6
"""An atom closer to the axis than this, in bohr, is its own image under rotation."""


@dataclass(frozen=True, eq=False)
class Structure:
    """An infinite structure. `positions` is (atoms, 3), Cartesian, in bohr, anywhere along each orbit."""

    group: Group
    species: tuple[str, ...]
    positions: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        """Each atom's distance from the axis."""
        return np.hypot(self.positions[:, 0], self.positions[:, 1])

    @property
    def shares(self) -> np.ndarray:
        """How much of each atom belongs to one fundamental domain: 1/𝔑 on the axis, 1 elsewhere."""
        return np.where(self.radii < ON_AXIS, 1 / self.group.cyclic_order, 1.0)

    def images(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Every atom of the infinite structure with low ≤ z < high, once each.

        Returns their positions (images, 3), and the index of the listed atom that each is an image of.
        """
        group = self.group
        first = np.floor((low - self.positions[:, 2]) / group.pitch)
        zeta = first[:, None, None] + np.arange(int((high - low) / group.pitch) + 3)[:, None]
        mu = np.arange(group.cyclic_order)
        positions = group.apply(self.positions[:, None, None], zeta, mu)
        z = positions[..., 2]
        keep = (z >= low) & (z < high) & ((mu == 0) | (self.radii >= ON_AXIS)[:, None, None])
        return positions[keep], np.nonzero(keep)[0]
