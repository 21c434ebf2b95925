import os
from pathlib import Path

import cores
import pytest

from helices_mpi.parallel.environment import prepare_environment

prepare_environment()
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
)

# Once MPI has started in a process, a child that inherits its variables takes itself for part of that job.
import support  # noqa: E402, F401


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        cores.meet_in(Path(config.option.basetemp).parent)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    with cores.shared():
        return (yield)
