"""Mirror planes, with any glide or turn that goes with them. Only an achiral structure has one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from helices_mpi.structure.atoms import ON_AXIS, Structure
from helices_mpi.structure.group import Group, turn
from helices_mpi.structure.neighbours import neighbours
from helices_mpi.structure.orbits import image_angles

TOLERANCE = 2e-7
"""How far an atom's mirror image may be from a like atom, in bohr."""


@dataclass(frozen=True)
class Mirror:
    """If it is `vertical` it takes (ϑ, z) to (angle − ϑ, rise + z), and otherwise to (angle + ϑ, rise − z)."""

    vertical: bool
    angle: float
    rise: float

    def of_vectors(self, vectors: np.ndarray) -> np.ndarray:
        """The images of Cartesian vectors (atoms, 3), such as forces."""
        return turn(vectors * ([1, -1, 1] if self.vertical else [1, 1, -1]), self.angle)

    def of_positions(self, positions: np.ndarray) -> np.ndarray:
        return self.of_vectors(positions) + [0, 0, self.rise]

    def symmetric_part(self, structure: Structure, vectors: np.ndarray) -> np.ndarray:
        """The mean of vectors on the listed atoms and of their mirror images."""
        places = self.of_positions(structure.positions)
        partners, images = _partners(structure, places), np.empty(vectors.shape)
        images[partners] = turn(self.of_vectors(vectors), -image_angles(structure, partners, places))
        return (vectors + images) / 2


def half_steps(group: Group) -> int | None:
    """2α𝔑. A mirror turns the twist round, so there can only be one if this is a whole number."""
    steps = 2 * group.twist * group.cyclic_order
    return round(steps) if abs(steps - round(steps)) < 1e-8 else None


def find_mirror(structure: Structure, moments: Sequence[float]) -> Mirror | None:
    """A mirror that takes each atom to one of the same species and the same moment, if there is any."""
    if half_steps(structure.group) is None:
        return None
    kinds = np.unique([np.unique(structure.species, return_inverse=True)[1], moments], axis=1, return_inverse=True)[1]
    kinds = kinds.ravel()
    for mirror in _candidates(structure, kinds):
        partners = _partners(structure, mirror.of_positions(structure.positions))
        if (partners >= 0).all() and (kinds[partners] == kinds).all():
            return mirror
    return None


def _candidates(structure: Structure, kinds: np.ndarray) -> Iterator[Mirror]:
    """The mirrors that take the outermost atom to a like one."""
    (x, y, z), radii = structure.positions.T, structure.radii
    angles, anchor = np.where(radii < ON_AXIS, 0, np.arctan2(y, x)), np.argmax(radii)
    for atom in np.flatnonzero((kinds == kinds[anchor]) & (radii > radii[anchor] - TOLERANCE)):
        yield Mirror(True, float(angles[atom] + angles[anchor]), float(z[atom] - z[anchor]))
        yield Mirror(False, float(angles[atom] - angles[anchor]), float(z[atom] + z[anchor]))


def _partners(structure: Structure, places: np.ndarray) -> np.ndarray:
    """For each place, the listed atom that has an image there, or −1."""
    partners = np.full(len(places), -1)
    for pairs in neighbours(structure, places, TOLERANCE):
        partners[pairs.point] = pairs.atom
    return partners
