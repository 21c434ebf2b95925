"""The cell that a run works in, and the starting moments of its atoms."""

from dataclasses import replace

import numpy as np

from helices_mpi.model.settings import Settings
from helices_mpi.structure.atoms import ON_AXIS
from helices_mpi.structure.symmetry import Cell, smallest_cell


def working_cell(settings: Settings) -> tuple[Cell, tuple[float, ...]]:
    """The smallest cell in which atoms with different moments stay apart, and the moment of each of its atoms."""
    structure = settings.structure
    moments = settings.spin.moments or (0.0,) * len(structure.species)
    if must_keep_cell(settings):
        return Cell.same(structure), moments
    if not any(moments):
        cell = smallest_cell(structure)
        return cell, (0.0,) * len(cell.structure.species)
    # The symmetry finder only compares names, so each pair of a species and a moment gets a name of its own.
    labels = [f"{name} {moment + 0.0!r}" for name, moment in zip(structure.species, moments, strict=True)]
    cell = smallest_cell(replace(structure, species=tuple(labels)))
    names, values = zip(*(label.split() for label in cell.structure.species), strict=True)
    return replace(cell, structure=replace(cell.structure, species=names)), tuple(map(float, values))


def described_like(cell: Cell, before: Cell) -> Cell:
    """The cell of a deformed structure, with the screw that the deformation has made of the screw of `before`."""
    rotations, rest = divmod(cell.shift - before.shift, cell.steps)
    if rest or (cell.steps, cell.turns) != (before.steps, before.turns):
        return cell
    group = cell.structure.group
    group = replace(group, twist=group.twist + rotations / group.cyclic_order)
    return replace(cell, structure=replace(cell.structure, group=group), shift=before.shift)


def must_keep_cell(settings: Settings) -> bool:
    """Whether the basis, the grid or the moments are defined in terms of the user's cell."""
    basis = settings.basis
    if basis.limits or basis.oversampling or basis.bessel_order == "fixed" or not settings.solver.smallest_cell:
        return True
    # A moment across the axis, on an atom on the axis, has none of the rotations that the atom has.
    on_axis = np.array(settings.spin.moments or 0.0) * (settings.structure.radii < ON_AXIS)
    return settings.spin.direction != "axial" and bool(on_axis.any())
