"""What a finished run shows to be legal but probably wrong."""

from collections.abc import Iterator

import numpy as np

from helices_mpi.calculations.bands import Bands
from helices_mpi.calculations.plan import Plan
from helices_mpi.calculations.result import Edges
from helices_mpi.observables.basis_errors import CUTOFF, INNER_WALL, OUTER_WALL

WALL_ERROR = 1e-4
CUTOFF_ERROR = 2e-3
"""The estimates of `basis_errors`, in hartree, from which we warn."""

COARSE = 0.2
"""Samples further apart than this, in 1/bohr, seldom converge a sum over the zone."""


def result_warnings(plan: Plan, bands: Bands, edges: Edges | None) -> Iterator[str]:
    """On the filled levels and the lowest empty one."""
    filling, levels = bands.filling, bands.eigenvalues
    filled = filling.occupations > 0.01
    chosen = filled | (levels <= filling.cbm) if plan.zone.whole else filled
    errors = np.array([kind.take(bands.sources) for kind in bands.table.errors])
    worst = errors[:, chosen].max(axis=1, initial=0)
    if worst[OUTER_WALL] > WALL_ERROR:
        which = "filled levels" if errors[OUTER_WALL, filled].max() > WALL_ERROR else "the lowest empty level"
        yield (
            f"There is density at the wall, which raises {which} by about {worst[OUTER_WALL]:.0e} Ha. "
            "Raise basis.vacuum or basis.radius."
        )
    if worst[INNER_WALL] > WALL_ERROR:
        yield (
            f"The inner wall is close enough to the atoms to raise levels by about {worst[INNER_WALL]:.0e} Ha. "
            "Lower basis.inner_radius."
        )
    if worst[CUTOFF] > CUTOFF_ERROR:
        keys = (
            "basis.limits"
            if plan.basis.cutoff is None
            else "basis.cutoff" + " and basis.limits" * bool(plan.basis.limits)
        )
        yield (
            f"The cutoff is low for these potentials: the shortest waves hold up to {worst[CUTOFF]:.0e} Ha of a "
            f"level's kinetic energy, and levels may be too high by about as much. Raise {keys}."
        )
    if plan.zone.whole:
        yield from _sampling_warnings(plan, bands, edges)


def _sampling_warnings(plan: Plan, bands: Bands, edges: Edges | None) -> Iterator[str]:
    pitch, count, filling = plan.settings.structure.group.pitch, len(plan.zone.eta), bands.filling
    spacing = 2 * np.pi / (pitch * count)
    # A cluster in a long cell has flat bands, and needs only one sample.
    if spacing > COARSE and not (edges and not edges.metal and abs(edges.gap - (filling.cbm - filling.vbm)) < 1e-5):
        yield (
            f"sampling.eta = {count} puts the samples {spacing:.2g}/bohr apart, so the band energy, density and "
            f"forces are probably not converged. Try {int(2 * np.pi / (pitch * 0.06)) | 1}."
        )
