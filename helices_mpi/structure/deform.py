"""Uniform torsion and axial strain. Both commute with the group, so a cell of any size stays a cell."""

import math
from dataclasses import replace

import numpy as np

from helices_mpi.errors import InputError
from helices_mpi.structure.atoms import Structure
from helices_mpi.structure.group import turn
from helices_mpi.units import BOHR_PER_NM


def twisted(structure: Structure, degrees_per_nm: float) -> Structure:
    """Every atom turned about z by an angle proportional to its z. A positive rate makes a right-handed screw."""
    if not math.isfinite(degrees_per_nm):
        raise InputError(f"structure.torsion is {degrees_per_nm}: give a finite number of degrees per nm")
    turns_per_bohr = degrees_per_nm / 360 / BOHR_PER_NM
    group = replace(structure.group, twist=structure.group.twist + turns_per_bohr * structure.group.pitch)
    positions = turn(structure.positions, 2 * np.pi * turns_per_bohr * structure.positions[:, 2])
    return Structure(group, structure.species, positions)


def strained(structure: Structure, strain: float) -> Structure:
    """The pitch and every z multiplied by 1 + strain. The radii stay as they are."""
    if not -1 < strain < math.inf:
        raise InputError(f"structure.strain is {strain}: give a fraction above -1, such as 0.02 for a stretch of 2%")
    group = replace(structure.group, pitch=structure.group.pitch * (1 + strain))
    return Structure(group, structure.species, structure.positions * [1, 1, 1 + strain])
