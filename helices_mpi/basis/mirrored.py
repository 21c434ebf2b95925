"""The mirror images of states.

A horizontal mirror turns κ round and keeps l. So does a vertical one, when time reversal follows it. Either takes the
waves of (η,ν) to those of (2αν − η, ν), each within its own row, so no rank needs another's coefficients.
"""

from dataclasses import replace

import numpy as np

from helices_mpi.basis.waves import Waves
from helices_mpi.structure.mirror import Mirror


def mirrored(mirror: Mirror, waves: Waves, coefficients: np.ndarray, target: Waves) -> np.ndarray:
    """The images of these states, as coefficients on the `target` waves of the mirrored point."""
    phases = np.exp(1j * (waves.mode_axial * mirror.rise - waves.mode_l * mirror.angle)).astype(coefficients.dtype)
    coefficients = (coefficients.conj() if mirror.vertical else coefficients) * waves.each(phases)
    centres = waves.point.eta + target.point.eta + 2 * waves.basis.group.twist * waves.mode_l
    images = replace(waves, point=target.point, mode_m=np.rint(centres).astype(int) - waves.mode_m)
    ours, theirs = np.argsort(target.mode_keys), np.argsort(images.mode_keys)
    listed, given = (
        np.stack([each.mode_keys, each.plain.counts])[:, order] for each, order in ((target, ours), (images, theirs))
    )
    if not np.array_equal(listed, given):  # Rounding has put a wave under the cutoff at only one of the two points.
        return target.adopt(images, coefficients)
    starts = np.empty(len(ours), dtype=int)
    starts[ours] = images.mode_starts[theirs]
    return coefficients.take(target.each(starts) + target.k, axis=1)
