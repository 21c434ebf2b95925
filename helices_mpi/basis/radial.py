"""The radial factors ξ(r) of the helical waves: solutions of Bessel's equation that vanish on the walls.

In a solid cylinder ξ ∝ J_l(kr). In an annulus ξ ∝ J_l(kr) cos φ + Y_l(kr) sin φ, where φ puts a node on the inner wall.
Each has ∫ ξ² r dr = 1.
"""

import numpy as np
from scipy.special import yn

from helices_mpi.basis.bessel import BesselJ

CACHE_BYTES = 16e6


class RadialFunctions:
    """Every ξ of order ≤ `max_order` and wave number ≤ `max_wavenumber`; at most `max_count` of each order.

    `wavenumbers` is (orders, count), ascending in each order and padded with infinity. `counts` is (orders,).
    """

    def __init__(
        self, inner: float, outer: float, max_wavenumber: float, max_order: int, max_count: int | None = None
    ) -> None:
        self.inner, self.outer = inner, outer
        self.bessel = BesselJ(max_order + 4, max_wavenumber * outer + 2)
        orders, roots = self._roots(max_order, max_wavenumber)
        place = np.arange(len(orders)) - np.searchsorted(orders, orders)
        keep = (roots <= max_wavenumber) & (place < (max_count or np.inf))
        orders, place, roots = orders[keep], place[keep], roots[keep]
        self.counts = np.bincount(orders, minlength=1)
        self.wavenumbers = np.full((len(self.counts), max(self.counts[0], 1)), np.inf)
        self.wavenumbers[orders, place] = roots
        self._scales = np.zeros(self.wavenumbers.shape)
        self.wall_slopes = np.zeros((2, *self.wavenumbers.shape))
        """(2, orders, count): √r·ξ′ on the inner and on the outer wall."""
        for side, wall in enumerate((inner, outer)):
            self.wall_slopes[side, orders, place] = roots * self._unscaled(orders, roots, wall, True) * wall**0.5
        # Lommel's integral: ∫ u² r dr = [r² u′² / 2k²] between two nodes of u.
        inside, outside = self.wall_slopes[:, orders, place] ** 2
        self._scales[orders, place] = roots * np.sqrt(2 / (outer * outside - inner * inside))
        self.wall_slopes *= self._scales

    @property
    def max_order(self) -> int:
        """The highest order that has a function."""
        return len(self.counts) - 1

    def values(self, order: int, r: np.ndarray, derivative: bool = False) -> np.ndarray:
        """ξ, or dξ/dr, of one order: (radii, count)."""
        count = self.counts[order]
        k = self.wavenumbers[order, :count]
        scale = self._scales[order, :count] * (k if derivative else 1)
        return self._unscaled(order, k, r[:, None], derivative) * scale

    def scales(self, orders: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The factors that turn J_l(kr) into ξ, in a solid cylinder."""
        return self._scales[orders, places]

    def _j(self, order: int | np.ndarray, x: np.ndarray, derivative: bool = False) -> np.ndarray:
        if isinstance(order, np.ndarray):
            return self.bessel.at(order, x, derivative)
        return self.bessel.of_order(order, x, derivative)

    def _unscaled(self, order: int | np.ndarray, k: np.ndarray, r: float | np.ndarray, derivative: bool) -> np.ndarray:
        """The solution with amplitude one, or its derivative with respect to kr."""
        x = k * r
        j = self._j(order, x, derivative)
        if not self.inner:
            return j
        # Far below its turning point Y overflows. There sin φ is smaller still, and the wave does not feel the wall.
        j_wall, y_wall = self._j(order, k * self.inner), _bounded_y(order, k * self.inner)
        y = _bounded_y(order, x)
        if derivative:
            y = np.where(y > -1e140, _bounded_y(order - 1, x) - order / x * y, 0)
        return (j_wall * y - y_wall * j) / np.hypot(j_wall, y_wall)

    def _roots(self, max_order: int, max_wavenumber: float) -> tuple[np.ndarray, np.ndarray]:
        """(order, k) of the solutions with a node on the outer wall, by order and then by k."""
        # In x = kR the roots lie above the order and more than 3 apart.
        scan = np.arange(1.0, max_wavenumber * self.outer + 2, 2.0)
        orders, steps = np.nonzero(scan + 2 > np.arange(max_order + 1)[:, None])
        x = np.maximum(scan[steps], orders)
        value = self._unscaled(orders, x / self.outer, self.outer, False)
        (left,) = np.nonzero((orders[1:] == orders[:-1]) & (np.signbit(value[1:]) != np.signbit(value[:-1])))
        orders = orders[left]
        a, b, at_a, at_b = x[left], x[left + 1], value[left], value[left + 1]
        for _ in range(8):  # secant steps, from a bracket on which the function is close to a sine
            moving = np.abs(b - a) > 1e-14 * b
            a, at_a, b = b, at_b, b - moving * at_b * (b - a) / np.where(moving & (at_b != at_a), at_b - at_a, np.inf)
            at_b = self._unscaled(orders, b / self.outer, self.outer, False)
        return orders, b / self.outer


def _bounded_y(order: int | np.ndarray, x: np.ndarray) -> np.ndarray:
    y = yn(order, x)
    return np.where(np.abs(y) < 1e150, y, -1e150)


class RadialTables:
    """ξ on the nodes of a grid, by order, kept while they are small."""

    def __init__(self, functions: RadialFunctions, r: np.ndarray, derivative: bool = False) -> None:
        self._functions, self._r, self._derivative = functions, r, derivative
        self._kept: dict[int, np.ndarray] = {}
        self._bytes = 0

    def __call__(self, order: int) -> np.ndarray:
        """(nodes, count)."""
        table = self._kept.get(order)
        if table is None:
            table = self._functions.values(order, self._r, self._derivative)
            if self._bytes < CACHE_BYTES:
                self._kept[order] = table
                self._bytes += table.nbytes
        return table
