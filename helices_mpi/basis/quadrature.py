"""Rules for ∫ f(r) r dr between the walls. Each returns ascending nodes and their weights."""

from functools import lru_cache

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

Rule = tuple[np.ndarray, np.ndarray]

STRETCH = 9.0
"""The map's own error is about exp(−4·STRETCH) for an integrand that the rule resolves."""


@lru_cache(maxsize=8)
def gauss_jacobi(count: int, inner: float, outer: float) -> Rule:
    """The paper's rule: Gauss-Jacobi with weight r. In an annulus, Gauss-Legendre."""
    if inner:
        x, w = roots_legendre(count)
        r = inner + (outer - inner) * (x + 1) / 2
        return r, w * r * (outer - inner) / 2
    x, w = roots_jacobi(count, 0, 1)
    return outer * (x + 1) / 2, w * outer**2 / 4


def _squeeze(count: int, inner: float) -> float:
    """The parameter a of the map x → asin(ax)/asin(a) (Kosloff and Tal-Ezer, 1993)."""
    return float(1 / np.cosh(min((2 if inner else 1) * STRETCH / count, 5)))


def spread_gauss(count: int, inner: float, outer: float) -> Rule:
    """A Gauss rule with its nodes spread almost evenly, which resolves the same waves with up to π/2 fewer.

    Gauss nodes crowd at the ends, and the atoms sit where they are sparsest. In a solid cylinder every integrand is
    even in r, so we start from Gauss-Legendre in r², which does not crowd at the axis.
    """
    x, w = roots_legendre(count)
    if not inner:
        x = np.sqrt((x + 1) / 2)
        w = w / (4 * x)
    a = _squeeze(count, inner)
    mapped = np.arcsin(a * x) / np.arcsin(a)
    w = w * a / (np.arcsin(a) * np.sqrt(1 - (a * x) ** 2))
    half, middle = ((outer - inner) / 2, (outer + inner) / 2) if inner else (outer, 0.0)
    r = middle + half * mapped
    return r, w * half * r


def spread_count(bandwidth: float, inner: float, outer: float) -> int:
    """How many nodes `spread_gauss` needs for integrands with wave numbers up to `bandwidth`."""
    plain = bandwidth * (outer - inner) / 4
    count = int(plain * 2 / np.pi) + 4
    while count < plain * _squeeze(count, inner) / np.arcsin(_squeeze(count, inner)) + 4:
        count += 1
    return count
