"""The local potential of one atom."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SphericalPotential:
    """v(r) in hartree at distances r ≥ 0 in bohr, zero (or below 1e-10 Ha) beyond `reach`.

    `name` is for the log, and `electrons` is what one atom brings. v must be finite at r = 0, but need not be smooth.
    """

    name: str
    electrons: float
    reach: float
    values: Callable[[np.ndarray], np.ndarray]
