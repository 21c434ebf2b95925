"""What a term of the energy is given, and what it must provide."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from helices_mpi.basis.basis import Basis
from helices_mpi.basis.fields import Fields
from helices_mpi.basis.grid import Grid
from helices_mpi.basis.poisson import Poisson
from helices_mpi.basis.waves import Waves
from helices_mpi.hamiltonian.loads import Loads
from helices_mpi.parallel.pools import Pools


@dataclass(frozen=True, eq=False)
class Space:
    """The basis and the grid, and the ranks that share them. It stays the same while atoms move."""

    basis: Basis
    grid: Grid
    pools: Pools

    @cached_property
    def fields(self) -> Fields:
        return Fields(self.grid, self.basis.radial.inner, self.basis.radial.outer, self.pools.pool)

    @cached_property
    def poisson(self) -> Poisson:
        return Poisson(self.fields)


class Occupied(NamedTuple):
    """The occupied states of one point: `vectors` (levels, waves), and the electrons that each brings to the domain."""

    waves: Waves
    vectors: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Electrons:
    """The `densities` on this rank's slab of a `grid`: ρ, and then any components of the magnetisation.

    `states` runs through the points of this rank's pool. Where some are the mirror images of others, `excess` has the
    densities of the pool's images less those of their originals.
    """

    grid: Grid
    densities: np.ndarray
    states: Callable[[], Iterator[Occupied]]
    excess: np.ndarray | None = None

    @property
    def density(self) -> np.ndarray:
        """ρ, of both spins together."""
        return self.densities[0]


class Operator(Protocol):
    """A Hermitian part of H at one point. Its methods are collective over the pool."""

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """Its product with coefficients (bands, waves), which may be in single precision."""

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """⟨ψ|d operator/dη|ψ⟩ for each band, on every rank."""

    def velocities(self, coefficients: np.ndarray) -> np.ndarray:
        """⟨ψ_i|d operator/dκ|ψ_j⟩, on every rank."""


class Term:
    """One term of the energy per domain, at one geometry. A term overrides only the methods that concern it.

    It acts on the electrons through a `local` potential, or an `operator`, or not at all. `operator` is collective
    over the pool, and the other methods over all ranks.
    """

    part: str
    """The name of the field of the result's `Energies` to which this term's energy is added."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def local(self, density: np.ndarray) -> tuple[float, np.ndarray | float]:
        """The energy that the density alone determines, and its potential on this rank's slab."""
        return 0.0, 0.0

    def screen(self, densities: np.ndarray, potentials: np.ndarray) -> float:
        """Add the term's potentials to `potentials`, and return its energy.

        A term that depends on spin overrides this method rather than `local`.
        """
        energy, potential = self.local(densities[0])
        potentials[0] += potential
        return energy

    def operator(self, waves: Waves) -> Operator | None:
        """What it adds to H at one point, besides a local potential."""
        return None

    def energy(self, electrons: Electrons) -> float:
        """Its whole energy."""
        return self.screen(electrons.densities, np.zeros(electrons.densities.shape))

    def loads(self, electrons: Electrons) -> Loads:
        """Its forces and its virial."""
        raise NotImplementedError


class OperatorTerm(Term):
    """A term whose energy is the expectation value of its operator."""

    def operator(self, waves: Waves) -> Operator:
        raise NotImplementedError

    def energy(self, electrons: Electrons) -> float:
        total = 0.0
        for waves, vectors, weights in electrons.states():
            total += np.vdot(vectors * weights[:, None], self.operator(waves).apply(vectors)).real
        return float(self.space.pools.world.sum(total))
