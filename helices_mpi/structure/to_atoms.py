"""A stretch of the infinite structure, for ASE and for other programs."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from helices_mpi.errors import InputError
from helices_mpi.extras import require
from helices_mpi.structure.atoms import Structure
from helices_mpi.structure.elements import element
from helices_mpi.structure.period import translation
from helices_mpi.units import ANGSTROM_PER_BOHR

if TYPE_CHECKING:
    from ase import Atoms

MOST_ATOMS = 2_000_000
VACUUM = 10.0
"""From the outermost atom to the side of the box, in bohr."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """The atoms with 0 ≤ z < length, in bohr. It is `periodic` if the length is a whole number of periods."""

    symbols: tuple[str, ...]
    positions: np.ndarray
    length: float
    periodic: bool


def period_of(structure: Structure) -> float | None:
    """The translational period, if there is one."""
    steps = translation(structure.group)
    return steps[0] * structure.group.pitch if steps else None


def stretch(structure: Structure, length: float | None = None) -> Stretch:
    """By default, one translational period."""
    period = period_of(structure)
    if (length := period if length is None else length) is None:
        raise InputError("the twist leaves this structure no translational period. Give the length that you want.")
    count = length / structure.group.pitch * structure.group.cyclic_order * structure.shares.sum()
    if not 0 < count <= MOST_ATOMS:
        raise InputError(f"a length of {length:g} bohr holds {count:.0f} atoms. Give one that holds 1 to {MOST_ATOMS}.")
    periodic = period is not None and math.isclose(length, round(length / period) * period, rel_tol=1e-9)
    # An atom at z = 0 must not fall outside, or come in at both ends, by rounding.
    positions, listed = structure.images(-1e-7, length - 1e-7)
    order = np.argsort(positions[:, 2].round(6), kind="stable")
    symbols = [element(name) for name in structure.species]
    return Stretch(tuple(symbols[atom] for atom in listed[order]), positions[order], length, periodic)


def to_ase(structure: Structure, length: float | None = None) -> "Atoms":
    """The stretch, in ångström, in the middle of a box that is periodic along z if the stretch is."""
    require("ase", "Making an ase.Atoms")
    from ase import Atoms

    piece, half = stretch(structure, length), structure.radii.max() + VACUUM
    return Atoms(
        piece.symbols,
        (piece.positions + [half, half, 0]) * ANGSTROM_PER_BOHR,
        cell=np.array([2 * half, 2 * half, piece.length]) * ANGSTROM_PER_BOHR,
        pbc=(False, False, piece.periodic),
    )
