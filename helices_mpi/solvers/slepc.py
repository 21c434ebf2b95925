"""One call to a SLEPc eigensolver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from helices_mpi.basis.waves import Waves
from helices_mpi.errors import InputError
from helices_mpi.solvers.indices import largest_index, most_columns
from helices_mpi.solvers.petsc import as_complex, as_scalars, libraries
from helices_mpi.solvers.shells import TeterPayneAllan, shell_matrix
from helices_mpi.solvers.subspace import random_vectors

FASTEST = "davidson"
"""What `auto` means; docs/performance.md has the measurement."""

FINISH = "finish"
"""The method for a start that has already converged."""

MOST_TO_FINISH = 200_000
"""It holds about ten copies of the vectors, so it is only used if they have at most this many entries."""

SPARE_SEED = 2**31

DENSE_BELOW = 24
"""SLEPc calls LAPACK if there are fewer waves than this plus four for each level, since that is too few to iterate in.
"""


@dataclass(frozen=True, eq=False)
class Problem:
    """A Hermitian operator on the waves of one point. Without a `preconditioner` the methods run bare."""

    waves: Waves
    apply: Callable[[np.ndarray], np.ndarray]
    preconditioner: TeterPayneAllan | None
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Found:
    """SLEPc's vectors, with what it reports of each. A real-scalar PETSc gives twice as many as were asked for."""

    vectors: np.ndarray
    values: np.ndarray
    residuals: np.ndarray


def is_dense(waves: Waves, count: int) -> bool:
    """Whether so many levels are found by a dense solver, which cannot miss any."""
    return waves.size < DENSE_BELOW + 4 * count


def can_finish(waves: Waves, count: int) -> bool:
    """Whether `FINISH` may be used. The user's options for SLEPc, such as -eps_ncv, are meant for Davidson."""
    if any(name.startswith("eps_") for name in libraries().petsc.Options().getAll()):
        return False
    return count * waves.size <= MOST_TO_FINISH


def lowest_vectors(
    problem: Problem,
    method: str,
    start: np.ndarray,
    tolerance: float,
    monitor: Callable[..., None] | None = None,
) -> Found | None:
    """As many low eigenvectors as `start` has rows, or None if SLEPc gave up. Collective."""
    petsc, slepc, copies = libraries()
    waves, count = problem.waves, len(start) * copies
    matrix = shell_matrix(problem.apply, len(waves), waves.size, waves.team.comm)
    solver = slepc.EPS().create(waves.team.comm)
    solver.setOperators(matrix)
    solver.setProblemType(slepc.EPS.ProblemType.HEP)
    solver.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
    solver.setConvergenceTest(slepc.EPS.Conv.ABS)
    initial = as_scalars(start)
    if is_dense(waves, len(start)):
        solver.setType(slepc.EPS.Type.LAPACK)
        solver.setDimensions(count)
    else:
        initial = _CONFIGURE[FASTEST if method == "auto" else method](solver, problem, initial, tolerance)

    if solver.getType() == slepc.EPS.Type.GD:
        # SLEPc's Davidson fails if locking ever empties its subspace, as when the start is already converged.
        initial = np.concatenate([initial, as_scalars(random_vectors(waves, 1, SPARE_SEED))[:1]])
        solver.setGDInitialSize(len(initial))

    def vectors(rows: np.ndarray) -> list[Any]:
        return [petsc.Vec().createWithArray(row, matrix.getSizes()[0], comm=waves.team.comm) for row in rows]

    guesses = vectors(initial)
    solver.setInitialSpace(guesses)
    if monitor:
        solver.setMonitor(monitor)
    if most_columns(count) * waves.size * copies > largest_index():
        _keep_subspace_in_a_matrix(solver)
    if waves.team.size > 1:
        _agree_on_dense_problems(solver)
    try:
        solver.setFromOptions()
    except (petsc.Error, SystemError) as error:  # slepc4py 3.26 wraps the first in the second.
        reason = str(error.__cause__ or error).strip().splitlines()[-1].partition("] ")[2]
        raise InputError(f"PETSc refused an option ({reason}). Correct the command line or PETSC_OPTIONS.") from None
    solver.solve()

    found = np.empty((count, len(waves) * copies), dtype=petsc.ScalarType)
    converged = solver.getConverged() >= count
    targets = vectors(found) if converged else []
    for index, target in enumerate(targets):
        solver.getEigenvector(index, target)
    word = [(solver.getEigenvalue(index).real, solver.getErrorEstimate(index)) for index in range(len(targets))]
    result = Found(as_complex(found), *np.array(word).T) if converged else None
    # Destruction is collective, so it is not left to the garbage collector, nor done on one rank's exception.
    for thing in (solver, matrix, *guesses, *targets):
        thing.destroy()
    return result


def _keep_subspace_in_a_matrix(solver: Any) -> None:
    """The default storage would overflow PETSc's indices; `indices.py` explains."""
    subspace = solver.getBV()
    subspace.setType(libraries().slepc.BV.Type.MAT)
    subspace.destroy()


def _agree_on_dense_problems(solver: Any) -> None:
    """By default each rank solves the projected problem for itself, and unlike nodes may then disagree."""
    dense = solver.getDS()
    dense.setParallel(libraries().slepc.DS.ParallelType.SYNCHRONIZED)
    dense.destroy()


def _precondition(solver: Any, problem: Problem) -> None:
    petsc, slepc, _ = libraries()
    transformation = solver.getST()
    transformation.setType(slepc.ST.Type.PRECOND)
    linear_solver = transformation.getKSP()
    linear_solver.setType(petsc.KSP.Type.PREONLY)
    shell = linear_solver.getPC()
    shell.setType(petsc.PC.Type.PYTHON if problem.preconditioner else petsc.PC.Type.NONE)
    if problem.preconditioner:
        shell.setPythonContext(problem.preconditioner)
    for handle in (shell, linear_solver, transformation):
        handle.destroy()


def _davidson(solver: Any, problem: Problem, initial: np.ndarray, tolerance: float) -> np.ndarray:
    """One correction at a time takes the fewest products. With many levels, SLEPc's dense work makes blocks pay."""
    count = len(initial)
    block = min(1 + count // 14, 12)
    keep = count + 2 + block // 2  # If the subspace held only the wanted levels, locking could empty it.
    room = min(keep + 1 + 4 * block, problem.waves.size * libraries().copies // 2)
    solver.setType(libraries().slepc.EPS.Type.GD)
    solver.setDimensions(count, room + count, room)
    solver.setGDBlockSize(block)
    solver.setGDInitialSize(count)
    solver.setGDRestart(keep, 1)
    solver.setTolerances(tolerance, problem.max_iterations * -(-count // block))
    _precondition(solver, problem)
    return initial


def _lobpcg(solver: Any, problem: Problem, initial: np.ndarray, tolerance: float) -> np.ndarray:
    solver.setType(libraries().slepc.EPS.Type.LOBPCG)
    solver.setDimensions(len(initial))
    solver.setTolerances(tolerance, problem.max_iterations)
    _precondition(solver, problem)
    return initial


def _finish(solver: Any, problem: Problem, initial: np.ndarray, tolerance: float) -> np.ndarray:
    """At most one step of LOBPCG. It takes the products of a whole block at once, and Davidson takes them singly."""
    _lobpcg(solver, replace(problem, max_iterations=1), initial, tolerance)
    solver.setLOBPCGBlockSize(len(initial))
    return initial


def _krylov_schur(solver: Any, problem: Problem, initial: np.ndarray, tolerance: float) -> np.ndarray:
    """Set up Krylov-Schur. It takes only one starting vector, so it gets the sum of ours."""
    count = len(initial)
    solver.setType(libraries().slepc.EPS.Type.KRYLOVSCHUR)
    solver.setDimensions(count, min(2 * count + 20, problem.waves.size))
    solver.setKrylovSchurRestart(0.7)
    solver.setTolerances(tolerance, problem.max_iterations)
    return initial.sum(axis=0, keepdims=True)


_CONFIGURE = {"davidson": _davidson, "lobpcg": _lobpcg, "krylov-schur": _krylov_schur, FINISH: _finish}
