"""Plain, slow geometry, for tests to hold the structure code against."""

import numpy as np
from ase import Atoms
from ase.build import nanotube
from ase.neighborlist import neighbor_list
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from helices_mpi.units import BOHR_PER_ANGSTROM


def ase_tube(n, m, length=1, vacuum=6.0):
    """ASE's tube, in a box that is periodic in all three directions, as a plane-wave code has it."""
    atoms = nanotube(n, m, length, bond=1.42, vacuum=vacuum)
    atoms.pbc = True
    return atoms


def scrambled(atoms, seed):
    """Turned, shifted, wrapped and shuffled."""
    random = np.random.default_rng(seed)
    turn = Rotation.random(random_state=random).as_matrix()
    order = random.permutation(len(atoms))
    positions = (atoms.positions[order] + random.uniform(-30, 30, 3)) @ turn.T
    moved = Atoms(atoms.numbers[order], positions, cell=atoms.cell @ turn.T, pbc=atoms.pbc)
    moved.wrap()
    return moved


def distances_from_ase(atoms, reach):
    """For each atom, the sorted distances in bohr to all within `reach` ångström."""
    first, distance = neighbor_list("id", atoms, reach)
    return [np.sort(distance[first == atom]) * BOHR_PER_ANGSTROM for atom in range(len(atoms))]


def all_images(structure, steps):
    """The images under every |ζ| ≤ steps and every μ, by one rotation at a time; atoms on the axis repeat."""
    group, images = structure.group, []
    for zeta in range(-steps, steps + 1):
        for mu in range(group.cyclic_order):
            turn = Rotation.from_euler("z", 2 * np.pi * (zeta * group.twist + mu / group.cyclic_order))
            images.append(turn.apply(structure.positions) + [0, 0, zeta * group.pitch])
    return np.concatenate(images)


def farthest_apart(one, other, length=12.0):
    """The largest distance from an atom of either structure, with |z| < length, to the nearest of the other."""
    clouds = [
        all_images(s, int((length + 5 + np.abs(s.positions[:, 2]).max()) / s.group.pitch) + 1) for s in (one, other)
    ]
    return max(cKDTree(b).query(a[np.abs(a[:, 2]) < length])[0].max() for a, b in (clouds, clouds[::-1]))
