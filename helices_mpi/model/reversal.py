"""The labels of the points, and the symmetries that pair them, so that only one of each pair is solved."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

SAME_ETA = 2.0**-38
"""Values of η that round to the same multiple of this are one point."""


def wrapped(eta: ArrayLike) -> np.ndarray:
    """η moved by whole numbers into (−½, ½]."""
    return np.asarray(eta) - np.ceil(np.asarray(eta) - 0.5 - SAME_ETA)


def spinor_offset(twist: float) -> float:
    """α/2, with α in (−½, ½]. The upper component of a spinor at η is a scalar wave at η + α/2."""
    return float(wrapped(twist)) / 2


@dataclass(frozen=True)
class Reversal:
    """Time reversal takes (η,ν) to (−η, −ν), or for `spinors` to (−η, 1 − ν), with ν modulo the cyclic `order`.

    It is no symmetry of spinors with a magnetisation. With collinear spin it holds within each channel.

    Where a mirror is used too, it takes (η,ν) to (2αν − η, ν), and `mirror` is the whole number 2α𝔑.
    """

    order: int
    spinors: bool = False
    holds: bool = True
    mirror: int | None = None

    def partner(self, nu: ArrayLike) -> np.ndarray:
        """The ν that time reversal makes of this one."""
        return np.subtract(int(self.spinors), nu) % self.order

    def pairs_itself(self, nu: int) -> bool:
        """Whether the bands of this ν are even in η."""
        return self.holds and bool(self.partner(nu) == nu)

    def mirrored(self, nu: ArrayLike, eta: ArrayLike) -> np.ndarray:
        """The η that the mirror makes of this one."""
        return wrapped(np.subtract(2 * self._mirror_point(nu), eta))

    def ends(self, nu: int) -> tuple[float, float] | None:
        """The range of η that is solved at this ν, if the bands are even about both of its ends."""
        if self.mirror is None:
            return (0.0, 0.5) if self.pairs_itself(nu) else None
        high = float(self._mirror_point(nu))
        return 0.0 if self.pairs_itself(nu) else high - 0.5, high

    def images(self, nu: ArrayLike, eta: ArrayLike) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """The ν and η of all points with the same levels, this one first. Each has the sign that its slopes take."""
        images = [(np.asarray(nu), np.asarray(eta), 1)]
        images += [(self.partner(nu), np.negative(eta), -1)] * self.holds
        if self.mirror is not None:
            images += [(line, self.mirrored(line, place), -sign) for line, place, sign in images]
        return images

    def representative(self, nu: ArrayLike, eta: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which of the `images` of (η,ν) is solved: its ν and η, and its sign."""
        nu, eta = np.broadcast_arrays(nu, wrapped(eta))
        other = self.partner(nu)
        swap = self.holds & ((other < nu) | ((other == nu) & (eta < 0)))
        signs = np.where(swap, -1, 1)
        nu, eta = np.where(swap, other, nu), wrapped(signs * eta) + 0.0
        if self.mirror is None:
            return nu, eta, signs
        swap = np.abs(eta - self._mirror_point(nu) + 0.25) > 0.25 + SAME_ETA
        return nu, np.where(swap, self.mirrored(nu, eta), eta), np.where(swap, -signs, signs)

    def _mirror_point(self, nu: ArrayLike) -> np.ndarray:
        """The η in (0, ½] that the mirror keeps. It also keeps the η that is lower by ½."""
        assert self.mirror is not None
        return ((self.mirror * np.asarray(nu) - 1) % self.order + 1) / (2 * self.order)
