"""H = −½∇² + V + further terms, at one (η,ν)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Protocol

import numpy as np

from helices_mpi.basis.integrals import inverse_square
from helices_mpi.basis.transform import FastTransform, Multiplier, Transform
from helices_mpi.basis.waves import Point, Waves, waves_at
from helices_mpi.basis.workspace import Workspace
from helices_mpi.hamiltonian.centrifugal import Centrifugal


class Term(Protocol):
    """A Hermitian term beyond the diagonal kinetic energy and the local potential."""

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """Its product with coefficients (bands, waves). Collective."""

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """⟨ψ|d term/dη|ψ⟩ for each band, on every rank. Collective."""


class Hamiltonian:
    """The operator at one point, on distributed coefficients (bands, waves). Its methods are collective."""

    def __init__(self, transform: Transform, potential: Multiplier, terms: Sequence[Term] = ()) -> None:
        self.transform, self.waves = transform, transform.waves
        self._potential, self.terms = potential, terms
        self._kinetic = self.waves.kinetic.astype(complex)
        self.products = 0
        """How many vectors H has been applied to."""

    @property
    def kinetic_diagonal(self) -> np.ndarray:
        """The diagonal of −½∇², for the preconditioner."""
        return self.waves.kinetic + sum(term.diagonal for term in self.terms if isinstance(term, Centrifugal))

    @cached_property
    def kinetic_blocks(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """(places, eigenvalues, eigenvectors) of the blocks of −½∇² whose diagonal will not do."""
        blocks = [block for term in self.terms if isinstance(term, Centrifugal) for block in term.stiff_blocks()]
        return [(places, *np.linalg.eigh(matrix)) for places, matrix in blocks]

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """H·coefficients."""
        self.products += len(coefficients)
        result = self.transform.multiply(self._potential, coefficients)
        result += self._kinetic * coefficients
        for term in self.terms:
            result += term.apply(coefficients)
        return result

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        """dλ/dη of eigenvectors, by the Hellmann-Feynman theorem."""
        waves = self.waves
        kinetic = waves.team.sum(np.abs(coefficients) ** 2 @ waves.axial) * (-2 * np.pi / waves.basis.group.pitch)
        return kinetic + sum(term.slopes(coefficients) for term in self.terms)


class Hamiltonians:
    """H at any point, for one pool. `potential` is V on this rank's slab; `terms` each make a further term.

    Making one is collective over the pool.
    """

    def __init__(
        self, workspace: Workspace, potential: np.ndarray, terms: Sequence[Callable[[Waves], Term]] = ()
    ) -> None:
        self.workspace = workspace
        self._potential, self._terms = Multiplier(workspace.slab, potential), terms
        self.deepest = -float(workspace.team.max(np.max(-potential, initial=-np.inf)))
        """The least value of V on the grid."""
        self._inverse_square = cache(partial(inverse_square, workspace.basis.radial))

    @property
    def only_kinetic_varies(self) -> bool:
        """Whether η enters H through the diagonal kinetic energy alone."""
        return not self._terms

    def transform(self, point: Point, shift: float = 0.0) -> FastTransform:
        """The waves of a point, with their transform. With `shift`, those same waves at η + shift. Collective."""
        space = self.workspace
        waves = waves_at(space.basis, space.grid, space.team, point)
        return FastTransform(space, replace(waves, point=Point(point.nu, point.eta + shift)) if shift else waves)

    def at(self, point: Point, shift: float = 0.0) -> Hamiltonian:
        """H on those waves. Collective."""
        transform = self.transform(point, shift)
        terms = [make(transform.waves) for make in self._terms]
        if self.workspace.basis.fixed_order and point.nu:
            terms.append(Centrifugal(transform.waves, self._inverse_square))
        return Hamiltonian(transform, self._potential, terms)
