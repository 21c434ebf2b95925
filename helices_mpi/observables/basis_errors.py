"""How much the walls and the cutoff raise each level: estimates from its own coefficients, for warnings."""

import numpy as np

from helices_mpi.basis.waves import Waves

INNER_WALL, OUTER_WALL, CUTOFF = range(3)

TOP_SHELL = 0.8
"""The waves above this fraction of the cutoff show how far the expansion is from complete."""


def basis_errors(waves: Waves, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(3, levels) in hartree, for the inner wall, the outer wall and the cutoff. Collective.

    A wall pushes on a level with the force ½∮|∂ψ/∂r|², which falls as exp(−2κd) with its distance, where κ² = −2λ.
    For the cutoff we take the kinetic energy in the top shell of waves.
    """
    errors = np.zeros((3, len(values)))
    if len(waves):
        modes = waves.rows * waves.grid.angles[0] + waves.m % waves.grid.angles[0]
        radial = waves.basis.radial
        decay = np.sqrt(np.maximum(-2 * values, 0.01))
        for wall in (INNER_WALL, OUTER_WALL) if radial.inner else (OUTER_WALL,):
            slopes = vectors * radial.wall_slopes[wall, waves.orders, waves.k]
            forces = [sum(np.sum(np.bincount(modes, part) ** 2) for part in (row.real, row.imag)) for row in slopes]
            errors[wall] = np.array(forces) / (4 * decay)
        top = _top_shell(waves)
        errors[CUTOFF] = np.abs(vectors[:, top]) ** 2 @ waves.kinetic[top]
    return waves.team.sum(errors)


def _top_shell(waves: Waves) -> np.ndarray:
    basis = waves.basis
    top = waves.kinetic > TOP_SHELL * (np.inf if basis.cutoff is None else basis.cutoff)
    if basis.limits:
        for index, limit in zip((waves.m, waves.n, waves.k + 1), basis.limits, strict=True):
            top |= np.abs(index) > TOP_SHELL**0.5 * limit
    return top
