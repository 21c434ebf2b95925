"""The walk to the bottom of a band's valleys on a wide tube, where only some of the lines of the zone are sampled.

Unrolled, a wide tube is a sheet, whose zone has the coordinates κ and l/r. Each l is a *line* along κ, and the next
line has ν one lower and η lower by the twist. The samples cover that zone evenly, so each valley holds some of them.
"""

from typing import NamedTuple

import numpy as np

from helices_mpi.model.reversal import wrapped
from helices_mpi.structure.group import Group

VALLEY = 0.1
"""A sample is the lowest of its valley if none within this distance is lower, in 1/bohr."""

SAME_PLACE = 2e-3
"""A line is not tried again within this distance of an earlier try, in 1/bohr."""

MOST_CONSIDERED = 300


class Known(NamedTuple):
    """Arrays over the solved points and their images under symmetry. The slopes are along κ."""

    nu: np.ndarray
    eta: np.ndarray
    values: np.ndarray
    slopes: np.ndarray


def next_lines(known: Known, group: Group, radius: float, spacing: float) -> list[tuple[int, float]]:
    """(ν, η) on lines to both sides of each valley's lowest sample, if that valley could hold the lowest of all.

    `spacing` is the distance between the first samples. The steps double, so that a walk needs only a few rounds.
    """
    lowest = np.argsort(known.values, kind="stable")[:MOST_CONSIDERED]
    lowest = lowest[np.isfinite(known.values[lowest])]
    depth = np.abs(known.slopes[lowest]).max(initial=0) * spacing
    lines = np.arange(-int(VALLEY * radius), int(VALLEY * radius) + 1)
    steps = 2 ** np.arange(max(int(np.log2(max(spacing * radius, 1))), 1))
    wanted: list[tuple[int, float]] = []

    def distances(nu: np.ndarray, eta: np.ndarray, others: np.ndarray) -> np.ndarray:
        """(places, others): along κ, or infinite if they are on different lines."""
        along = np.abs(wrapped(known.eta[others] - eta[:, None])) * 2 * np.pi / group.pitch
        return np.where(known.nu[others] == nu[:, None] % group.cyclic_order, along, np.inf)

    for place, sample in enumerate(lowest[known.values[lowest] <= known.values.min() + depth]):
        nu, eta = known.nu[sample], known.eta[sample]
        near = distances(nu - lines, eta - lines * group.twist, lowest[:place])
        if (np.hypot(near, lines[:, None] / radius) < VALLEY).any():
            continue
        offsets = np.concatenate([-steps, steps])
        nus, etas = (nu - offsets) % group.cyclic_order, eta - offsets * group.twist
        new = distances(nus, etas, np.arange(len(known.nu))).min(axis=1) > min(SAME_PLACE, 0.5 / radius)
        wanted += zip(nus[new].tolist(), etas[new].tolist(), strict=True)
    return wanted
