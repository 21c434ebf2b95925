"""A norm-conserving pseudopotential: v_loc(r) + Σ |β Y_LM⟩ strength ⟨β Y_LM|, in hartree and bohr.

The long tail −Z/r of v_loc is that of a Gaussian charge of width ION_WIDTH, which goes into Poisson's equation with
the electrons. What is left of v_loc is short-ranged, and is this object's `values`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfc

from helices_mpi.errors import InputError
from helices_mpi.potentials.spherical import SphericalPotential
from helices_mpi.structure.elements import covalent_radius

ION_WIDTH = 0.6
"""σ of the ionic charge Z·exp(−r²/2σ²)/(2πσ²)^(3/2). No result depends on it."""

LONGEST_TABLE = 10.0
"""Beyond this radius a table's v_loc is taken for −Z/r, as in Quantum ESPRESSO: the difference is noise."""

HIGHEST_MOMENTUM = 3

Radial = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Projector:
    """One radial projector, given as r·β(r), which is zero beyond `reach`."""

    momentum: int
    strength: float
    reach: float
    values: Radial


@dataclass(frozen=True, eq=False)
class Cloud:
    """A spherical density in electrons per bohr³, zero beyond `reach`. It is the atom's own unless it is a `model`."""

    reach: float
    values: Radial
    model: bool = False


@dataclass(frozen=True, eq=False)
class NormConserving(SphericalPotential):
    """`functional` is "lda", "pbe", or the file's own word for another. `valence` is that of the free atom."""

    element: str
    functional: str
    projectors: tuple[Projector, ...]
    core: Cloud | None
    valence: Cloud


def gaussian_potential(r: np.ndarray, width: float = ION_WIDTH) -> np.ndarray:
    """erf(r/√2σ)/r, the potential of a unit Gaussian charge."""
    r = np.maximum(r, 1e-10)
    return erf(r / (np.sqrt(2) * width)) / r


def model_valence(element: str, electrons: float) -> Cloud:
    """A density of about the atom's size, for potentials that come without one."""
    length = (0.6 + 0.85 * np.nan_to_num(covalent_radius(element), nan=2.0)) / 3.75
    height = electrons / (32 * np.pi * length**3)
    return Cloud(20 * length, lambda r: height * (1 + r / length) * np.exp(-r / length), model=True)


def decoupled(momentum: int, couplings: np.ndarray, reach: float, functions: Sequence[Radial]) -> list[Projector]:
    """Σ |β_i⟩ D_ij ⟨β_j| as a sum of squares."""
    if momentum > HIGHEST_MOMENTUM:
        raise InputError(f"it has a projector of l = {momentum}. Use a potential with l up to {HIGHEST_MOMENTUM}.")
    strengths, mixtures = np.linalg.eigh(couplings)

    def mixed(weights: np.ndarray) -> Radial:
        return lambda r: weights @ np.array([function(r) for function in functions])

    pairs = zip(strengths.tolist(), mixtures.T, strict=True)
    return [Projector(momentum, strength, reach, mixed(weights)) for strength, weights in pairs if strength]


def interpolated(r: np.ndarray, values: np.ndarray) -> Radial:
    """A cubic spline through a table, and zero beyond it."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(r, values)
    return lambda x: np.where(x <= r[-1], spline(x), 0.0)


def check_mesh(r: np.ndarray) -> None:
    if len(r) < 20 or r[0] < 0 or r[0] > 0.05 or r[-1] < 1 or (np.diff(r) <= 0).any():
        raise InputError("its radial mesh does not rise from the nucleus to beyond 1 bohr. Download the file again.")


def tabulated_local(r: np.ndarray, local: np.ndarray, electrons: float) -> tuple[float, Radial]:
    """The reach and the values of the short-ranged part of a table of v_loc."""
    end = min(float(r[-1]), LONGEST_TABLE)
    table = interpolated(r, local)
    charge = -end * float(table(np.array(end)))
    if not electrons > 0 or abs(charge - electrons) > 0.01:
        raise InputError(
            f"it has {electrons:g} valence electrons, but its local potential ends as −{charge:.4g}/r. "
            "The file is damaged: download it again."
        )

    def values(x: np.ndarray) -> np.ndarray:
        x = np.maximum(x, 1e-10)
        beyond_coulomb = (table(x) + electrons / x) * _fade(x, end)
        return beyond_coulomb - electrons * erfc(x / (np.sqrt(2) * ION_WIDTH)) / x

    return max(end, 8 * ION_WIDTH), values


def tabulated_cloud(r: np.ndarray, density: np.ndarray) -> Cloud:
    """A table of a density, brought smoothly to zero at its end."""
    end, table = min(float(r[-1]), LONGEST_TABLE), interpolated(r, density)
    return Cloud(end, lambda x: table(x) * _fade(x, end))


def support(r: np.ndarray, functions: np.ndarray) -> float:
    """The radius beyond which every row of a table is zero."""
    last = int(np.max(np.nonzero(np.abs(functions).max(axis=0) > 1e-12)[0], initial=0))
    return min(float(r[min(last + 1, len(r) - 1)]), LONGEST_TABLE)


def refusal(kind: str) -> InputError:
    return InputError(
        f"this is {kind} pseudopotential, which is not supported. Use a scalar-relativistic norm-conserving one, "
        'such as those of PseudoDojo or SG15, or the built-in "gth".'
    )


def _fade(r: np.ndarray, end: float) -> np.ndarray:
    """From one to zero over the last fifth of 0…end."""
    t = np.clip(5 * (1 - r / end), 0, 1)
    return t**3 * (10 - 15 * t + 6 * t**2)
