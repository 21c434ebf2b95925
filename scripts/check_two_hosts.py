"""Try on two test hosts what one machine cannot show.

    scripts/two_hosts .venv/bin/python scripts/check_two_hosts.py

Names of checks may follow. Each prints what it found, and the first that fails ends the script.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from helices_mpi.results.hdf5 import load_result

WIRE = """
structure = { units = "angstrom", wire = { direction = "111", diameter = 8 } }
potentials = { Si = "zunger", H = "zunger" }
basis = { cutoff = 1.5, vacuum = 2.5 }
sampling = { eta = 3, edges = false }
"""
TUBE = """
structure = { nanotube = [4, 2], torsion = 3 }
potentials = { C = "mayer" }
basis = { cutoff = 4 }
sampling = { eta = 101, edges = false }
"""
FEW = ("--set", "sampling.eta=3")
RUN = (sys.executable, "-m", "helices_mpi", "run")
BOTH = ("mpirun", "-n", "2", *RUN)


def run(*words: str, status: int = 0) -> str:
    """All that a command prints."""
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300)
    assert done.returncode == status, f"{words} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def line(text: str, words: str) -> str:
    """The first line that has these words."""
    assert words in text, f"{words!r} is not in:\n{text}"
    return next(each.strip() for each in text.splitlines() if words in each)


def forces_apart(one: str, other: str) -> str:
    miss = np.abs(load_result(one).forces - load_result(other).forces).max()
    assert miss < 1e-5, f"the forces of {one} and {other} differ by {miss:.1e} Ha/bohr"
    return f"forces within {miss:.0e} Ha/bohr of a serial run's"


def other_kernels() -> str:
    """The second host has older BLAS kernels; and a run that was stopped on those is resumed on the first."""
    old = ("env", "OPENBLAS_CORETYPE=Nehalem")
    run(*RUN, "wire.toml", "-o", "serial.h5")
    words = (*RUN, "wire.toml", "-o", "mixed.h5", "--pools", "1")
    run("mpirun", "-n", "1", "--host", "one", *words, ":", "-n", "1", "--host", "two", *old, *words)
    run("on_two", *old, *RUN, "wire.toml", "-o", "resumed.h5", "--max-seconds", "0", status=75)
    line(run(*RUN, "wire.toml", "-o", "resumed.h5", "--resume"), "Resuming")
    return f"{forces_apart('mixed.h5', 'serial.h5')}; resumed, {forces_apart('resumed.h5', 'serial.h5')}"


def a_folder_of_one_host() -> str:
    log = run(*BOTH, "tube.toml", "-o", f"{os.environ['LOCAL']}/out.h5", status=2)
    assert "eigensolver" not in log
    return line(log, "does not see")


def a_long_path() -> str:
    return line(run(*BOTH, "tube.toml", *FEW, "-o", f"{'x' * 230}/out.h5"), "rank 0 writes")


def uneven_nodes() -> str:
    """Three ranks share 600 MB on one host, and one has 200 MB on the other, as Slurm would have it."""
    limit = (
        "import socket, sys; from helices_mpi.parallel import memory; from helices_mpi.cli.main import main; "
        "memory.physical_memory = lambda: 600e6 if socket.gethostname() == 'one' else {}; sys.exit(main())"
    )

    def job(on_two: float, *options: str, status: int) -> str:
        words = (sys.executable, "-c", limit.format(on_two), "run", "tube.toml", "--dry-run", *options)
        return run("mpirun", "--host", "one:3,two:1", "-n", "4", *words, status=status)

    job(200e6, status=0)
    job(50e6, "--memory", "1GB", status=0)
    return "accepted; with 50 MB there, " + line(job(50e6, status=2), "would need").partition(". Use")[0]


def too_many_threads() -> str:
    threads = ("env", f"OMP_NUM_THREADS={len(os.sched_getaffinity(0))}")
    words = (*threads, *RUN, "tube.toml", "--dry-run")
    assert "thread(s) share" not in run("mpirun", "-n", "2", *words)
    return line(run("mpirun", "--host", "one:1,two:2", "-n", "3", *words), "On two")


def a_lost_host() -> str:
    """Rank 0, and so the lock, is on the host that is lost. Until then, a second run is refused."""
    run(*RUN, "tube.toml", "-o", "unbroken.h5")
    words = (*RUN, "tube.toml", "--checkpoint-seconds", "0")
    tell = ("sh", "-c", 'echo $$ >pid && exec "$@"', "sh")
    ranks = ("mpirun", "-n", "1", "--host", "two", *words, ":", "-n", "1", "--host", "one", *tell, *words)
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(ranks, **quiet) as job:
        while not any(Path("tube.h5.checkpoint").glob("*.npz")):
            assert job.poll() is None
            time.sleep(0.01)
        # The rank on this host is held up, so that the job cannot end before the second run has looked at it.
        os.kill(held := int(Path("pid").read_text()), signal.SIGSTOP)
        refusal = line(run(*RUN, "tube.toml", status=2), "another run")
        run("lose_two")
        # mpirun may wait for a lost host for ever, even after SIGTERM. So we kill what is left, as a scheduler would.
        with suppress(ProcessLookupError):
            os.kill(held, signal.SIGKILL)
        job.kill()
    resumed = line(run(*RUN, "tube.toml", "--resume"), "Resuming")
    return f"{refusal}\n    {resumed} {forces_apart('tube.h5', 'unbroken.h5')}"


def main() -> None:
    if "LOCAL" not in os.environ or os.uname().nodename != "one":
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(dir=os.environ["HOSTS"]) as folder:
        os.chdir(folder)
        Path("wire.toml").write_text(WIRE)
        Path("tube.toml").write_text(TUBE)
        for check in (other_kernels, a_folder_of_one_host, a_long_path, uneven_nodes, too_many_threads, a_lost_host):
            if check.__name__ in sys.argv[1:] or not sys.argv[1:]:
                print(f"{check.__name__.replace('_', ' ')}:\n    {check()}", flush=True)


if __name__ == "__main__":
    main()
