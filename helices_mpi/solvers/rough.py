"""Levels for the middle of a self-consistent loop, on SLEPc's word alone. The loop ends with `lowest_levels`."""

import numpy as np

from helices_mpi.errors import ConvergenceError
from helices_mpi.hamiltonian.hamiltonian import Hamiltonian
from helices_mpi.solvers.levels import Method, lowest_levels


def rough_levels(
    hamiltonian: Hamiltonian, method: Method, count: int, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending values and their vectors, from any number of starting vectors. Collective."""
    if not hamiltonian.waves.size:
        return np.empty(0), start[:0]
    try:
        # Krylov-Schur would drop one of a degenerate pair at every step.
        levels = lowest_levels(hamiltonian, method, count, start, probe=method.name == "krylov-schur")
    except ConvergenceError as error:
        raise ConvergenceError(
            f"a self-consistent step did not reach a residual of {method.tolerance:.1e}: {error}. "
            "Raise solver.max_iterations or kohn_sham.tolerance, or try another solver.method."
        ) from None
    return levels.values, levels.vectors
