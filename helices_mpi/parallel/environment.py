"""Environment variables that numpy and h5py read when they are first imported."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def prepare_environment() -> None:
    """One BLAS thread for each rank, unless the user has set any of the variables."""
    if not any(os.environ.get(name) for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def prefer_parallel_hdf5(ranks: int) -> None:
    """Debian's h5py loads its serial build unless it sees mpirun's variables, which `srun` does not set."""
    if ranks > 1:
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
