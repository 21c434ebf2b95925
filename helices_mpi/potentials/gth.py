"""The built-in Goedecker-Teter-Hutter pseudopotentials, from hydrogen to argon.

v_loc = −Z erf(x/√2)/r + exp(−x²/2) Σ C_i x^(2i−2), with x = r/r_loc. The projectors are normalised Gaussians
r^(l+2i−2) exp(−r²/2r_l²), coupled by a matrix h.
"""

from math import gamma, isqrt

import numpy as np

from helices_mpi.errors import InputError
from helices_mpi.potentials import norm_conserving as nc
from helices_mpi.potentials.gth_parameters import PARAMETERS

NAME = "gth"
ELEMENTS = tuple(PARAMETERS["pbe"])


def gth(element: str, functional: str) -> nc.NormConserving:
    """The potential that was made for this functional."""
    if element not in ELEMENTS:
        raise InputError(f'"{NAME}" covers H to Ar, not {element}. Give a UPF 2 or psp8 file: {{ file = "..." }}.')
    charge, (width, *coefficients), channels = PARAMETERS[functional][element]

    def short_range(r: np.ndarray) -> np.ndarray:
        square = (r / width) ** 2
        well = np.exp(-square / 2) * np.polyval(coefficients[::-1], square)
        return well + charge * (nc.gaussian_potential(r) - nc.gaussian_potential(r, width))

    projectors = tuple(p for momentum, channel in enumerate(channels) for p in _channel(momentum, *channel))
    reach, valence = 9 * max(width, nc.ION_WIDTH), nc.model_valence(element, charge)
    name = f"GTH-{functional.upper()}-q{charge}"
    return nc.NormConserving(name, charge, reach, short_range, element, functional, projectors, None, valence)


def _channel(momentum: int, width: float, *triangle: float) -> list[nc.Projector]:
    count = isqrt(2 * len(triangle))
    couplings = np.zeros((count, count))
    couplings[np.triu_indices(count)] = triangle
    couplings += np.triu(couplings, 1).T
    return nc.decoupled(momentum, couplings, 8 * width, [_gaussian(momentum + 2 * i, width) for i in range(count)])


def _gaussian(power: int, width: float) -> nc.Radial:
    norm = np.sqrt(2 / (width * gamma(power + 1.5)))
    return lambda r: norm * (r / width) ** (power + 1) * np.exp(-((r / width) ** 2) / 2)
