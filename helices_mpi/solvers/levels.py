"""All of the lowest levels at one point, each with its full multiplicity.

Any iterative method can converge and still miss a level: Krylov-Schur drops one of a degenerate pair, and a start from
a neighbouring η lacks a band that crosses from above. So nothing that SLEPc returns is taken on trust. We recompute
the residuals, and then *probe*: from a random start, look for the lowest level outside the ones found.
"""

from dataclasses import dataclass, replace

import numpy as np

from helices_mpi.errors import ConvergenceError
from helices_mpi.hamiltonian.hamiltonian import Hamiltonian
from helices_mpi.solvers.shells import TeterPayneAllan
from helices_mpi.solvers.slepc import Found, Problem, is_dense, lowest_vectors
from helices_mpi.solvers.subspace import norms, random_vectors, ritz_pairs

REFERENCE = 1.2
"""The preconditioner's kinetic energy, in hartree: about that of a valence electron."""

PATIENCE = 100
"""Iterations for each level, several times what a solve needs."""

HIDDEN = 0.01
"""A probe with Ritz value θ and residual ρ holds at most ρ/(θ − λ) of any level λ below it. The iteration favours low
levels, so once that bound is this small for the highest level found, a missed one would have shown."""

FLOOR_HIDDEN = 0.04
"""The same bound, for the statement that no further level lies a little above the ones found."""


@dataclass(frozen=True)
class Method:
    """How to diagonalise: the `tolerance` is on each residual norm ‖Hx − λx‖."""

    name: str
    tolerance: float
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Levels:
    """Ascending `values`, with orthonormal `vectors` (levels, this rank's waves). No other level is below `floor`."""

    values: np.ndarray
    vectors: np.ndarray
    residual: float
    floor: float = -np.inf


def lowest_levels(
    hamiltonian: Hamiltonian,
    method: Method,
    count: int,
    start: np.ndarray,
    gap: float = 0.1,
    probe: bool = True,
    floor: float = -np.inf,
) -> Levels:
    """The lowest `count` levels, from any number of starting vectors. Collective.

    `gap` is a guess at the distance to the next level, which only saves time. Without `probe`, the levels are
    eigenpairs but need not be the lowest. If at most `count` levels are known to lie below `floor`, and we find that
    many there, no probe is needed.
    """
    waves = hamiltonian.waves
    count = min(count, waves.size)
    for attempt in range(2 * count + 4):
        levels = _converge(hamiltonian, method, count, start, attempt)
        if is_dense(waves, count):
            return replace(levels, floor=np.inf if count == waves.size else levels.values[-1])
        if not probe:
            return levels
        if levels.values[-1] < floor:
            return replace(levels, floor=floor)
        above, missed = _probe(hamiltonian, method, levels, gap, attempt)
        if missed is None:
            return replace(levels, floor=above)
        start = np.concatenate([levels.vectors, missed])
        # A single Krylov vector would lose the partner of a degenerate level again.
        method = replace(method, name="davidson") if method.name == "krylov-schur" else method
    raise ConvergenceError("the search kept finding lower levels")


def problem_of(hamiltonian: Hamiltonian, method: Method, reference: float = REFERENCE) -> Problem:
    """H with its preconditioner."""
    preconditioner = TeterPayneAllan(hamiltonian.kinetic_diagonal, reference, hamiltonian.kinetic_blocks)
    return Problem(hamiltonian.waves, hamiltonian.apply, preconditioner, method.max_iterations)


def _rayleigh_ritz(hamiltonian: Hamiltonian, vectors: np.ndarray, count: int) -> Levels:
    """The lowest Ritz pairs in the span of the vectors, with residuals from fresh products."""
    waves = hamiltonian.waves
    if len(vectors) >= 2 * count:  # ψ and iψ from a real-scalar PETSc need only one product
        overlap = waves.overlap(vectors, vectors)
        vectors = ritz_pairs(waves, overlap, overlap, 1e-2 * overlap.diagonal().real.min())[1] @ vectors
    products = hamiltonian.apply(vectors)
    values, weights = ritz_pairs(waves, waves.overlap(vectors, vectors), waves.overlap(vectors, products), 1e-8)
    values, weights = values[:count], weights[:count]
    vectors, products = weights @ vectors, weights @ products
    products -= values[:, None] * vectors
    return Levels(values, vectors, float(norms(waves, products).max()))


def _borne_out(hamiltonian: Hamiltonian, found: Found) -> bool:
    """Whether a sum of the vectors has the norm and the residual that SLEPc's word implies. It takes one product."""
    count = len(found.values)
    phases = np.exp(1j * np.arange(count) ** 2)
    total, expected = np.stack([phases, phases * found.values]) @ found.vectors
    length, residual = norms(hamiltonian.waves, np.stack([total, hamiltonian.apply(total[None])[0] - expected]))
    return bool(abs(length**2 - count) < 1e-9 and residual <= 1.25 * np.linalg.norm(found.residuals) + 1e-13)


def _converge(hamiltonian: Hamiltonian, method: Method, count: int, start: np.ndarray, seed: int) -> Levels:
    """`count` eigenpairs whose residuals have been checked."""
    problem, tolerance = problem_of(hamiltonian, method), 0.98 * method.tolerance
    if len(start) > count:
        start = _rayleigh_ritz(hamiltonian, start, count).vectors
    for attempt in range(6):
        if len(start) < count:
            start = np.concatenate([start, random_vectors(hamiltonian.waves, count - len(start), 2 * seed)])
        # Errors in the vectors that SLEPc has locked can keep the next residual above the tolerance for ever.
        # So the first try is a short one, and the next locks nothing so early.
        short = attempt == 0 and method.name != "krylov-schur" and method.max_iterations > PATIENCE
        found = lowest_vectors(
            replace(problem, max_iterations=PATIENCE) if short else problem, method.name, start, tolerance
        )
        if found is None and short:
            tolerance /= 20
            continue
        if found is None:
            raise ConvergenceError("the eigensolver ran out of iterations")
        if len(found.values) == count and _borne_out(hamiltonian, found):
            levels = Levels(found.values, found.vectors, float(found.residuals.max()))
        else:
            levels = _rayleigh_ritz(hamiltonian, found.vectors, count)
        if len(levels.values) == count and levels.residual <= method.tolerance:
            return levels
        start, tolerance = levels.vectors, tolerance / 2
    raise ConvergenceError(f"the residual stays at {levels.residual:.1e}")


def _probe(
    hamiltonian: Hamiltonian, method: Method, levels: Levels, gap: float, seed: int
) -> tuple[float, np.ndarray | None]:
    """A floor under all other levels; and a vector, if it lies below the highest level found."""
    waves, known, top = hamiltonian.waves, levels.vectors, levels.values[-1]
    adjoint = known.conj().T

    def outside(vectors: np.ndarray) -> np.ndarray:
        vectors -= waves.team.sum(vectors @ adjoint) @ known
        return vectors

    # The next level is often a state of the vacuum, with little kinetic energy.
    problem = problem_of(hamiltonian, method, float(np.clip(0.25 - 3 * (top + gap), 0.25, REFERENCE)))
    # Without the projection, the residuals of the known vectors would keep the probe's own from falling.
    problem = replace(problem, apply=lambda vectors: outside(hamiltonian.apply(vectors)))
    vector = outside(random_vectors(waves, 1, 2 * seed + 1))
    finest = min(method.tolerance, 1e-5)
    tolerance = max(HIDDEN * min(0.7 * gap, 0.3), finest)
    while True:
        found = lowest_vectors(problem, "davidson", vector, tolerance, deflate=known)
        if found is None:
            raise ConvergenceError("the search for missed levels ran out of iterations")
        value, residual, vector = found.values[0], found.residuals[0], found.vectors[:1]
        # Two levels that are equal to within the accuracy of either are interchangeable.
        if value < top - 1e-3 * finest:
            return -np.inf, vector
        if residual <= max(HIDDEN * (value - top), finest) or tolerance <= finest:
            return max(top, value - residual / FLOOR_HIDDEN), None
        tolerance = max(0.7 * HIDDEN * (value - top), finest)
