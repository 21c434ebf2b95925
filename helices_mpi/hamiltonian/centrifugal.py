"""The kinetic energy that the paper's fixed Bessel order leaves over: (l² − (n𝔑)²) / 2r².

These are the fifth and sixth terms of the paper's governing equation, ν²/2r² and −ν·n𝔑/r². They vanish at ν = 0.
"""

from collections.abc import Callable

import numpy as np

from helices_mpi.basis.rows import Padding
from helices_mpi.basis.waves import Waves


class Centrifugal:
    """The term at one point. `inverse_square` gives ⟨ξ_k|1/r²|ξ_k′⟩ by order."""

    def __init__(self, waves: Waves, inverse_square: Callable[[int], np.ndarray]) -> None:
        self._waves, self._inverse_square, self._padding = waves, inverse_square, Padding(waves)
        self._stacks = self._padding.stack(inverse_square)
        self._strength = (waves.l**2 - waves.orders**2) / 2
        diagonals = np.zeros((len(waves.row_orders), waves.basis.radial.wavenumbers.shape[1]))
        for run, stack in zip(self._padding.runs, self._stacks, strict=True):
            diagonals[run.rows, : run.count] = stack.diagonal(axis1=1, axis2=2)
        self.diagonal = self._strength * diagonals[waves.rows, waves.k]

    def stiff_blocks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(places, kinetic energy matrix) for each m at n = 0. There the term diverges, and is far from diagonal."""
        waves, blocks = self._waves, []
        for m in np.unique(waves.m[waves.n == 0]):
            (places,) = np.nonzero((waves.n == 0) & (waves.m == m))
            table = self._inverse_square(0)[np.ix_(waves.k[places], waves.k[places])]
            blocks.append((places, np.diag(waves.kinetic[places]) + self._strength[places[0]] * table))
        return blocks

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """The term's product with coefficients (bands, waves)."""
        return self._strength * self._padding.apply(self._stacks, coefficients)

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """It does not depend on η."""
        return np.zeros(len(coefficients))
