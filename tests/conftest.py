import os

from helices_mpi.parallel.environment import prepare_environment

prepare_environment()
os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1", OMPI_MCA_rmaps_base_oversubscribe="1")

# Once MPI has started in a process, a child that inherits its variables takes itself for part of that job.
import support  # noqa: E402, F401
