"""Two ranks against one, in two pools and in one; and the memory of a rank when four share a large basis."""

from concurrent.futures import ThreadPoolExecutor

import timing  # isort: skip

import numpy as np

LAYOUTS = {"1 rank": (1, 1), "2 ranks in 2 pools": (2, 2), "2 ranks in 1 pool": (2, 1)}
CONTROL = "two separate runs at once, per run"


def compare_times(quick: bool, rounds: int) -> None:
    """The layouts take turns, and each one's best time counts. The control shows what the two cores can give."""
    document = timing.changed(timing.ribbon(0.02, 24.0, 14, 10.0), sampling={"eta": 32})
    document = timing.twisted_tube(4, 4.0, 2) if quick else document
    seconds: dict[str, list[float]] = {name: [] for name in (*LAYOUTS, CONTROL)}
    for _ in range(1 if quick else rounds):
        runs = {name: timing.timed_run(document, *layout) for name, layout in LAYOUTS.items()}
        for name, run in runs.items():
            np.testing.assert_allclose(run.result.bands.eigenvalues, runs["1 rank"].result.bands.eigenvalues, atol=1e-6)
            seconds[name].append(run.seconds)
        with ThreadPoolExecutor(2) as threads:
            seconds[CONTROL].append(max(run.seconds for run in threads.map(timing.timed_run, [document] * 2)) / 2)
    timing.table_head("layout", "seconds in each round", "speed-up of the best")
    for name, times in seconds.items():
        timing.table_row(name, ", ".join(f"{t:.1f}" for t in times), f"{min(seconds['1 rank']) / min(times):.2f}")


def compare_memory(quick: bool) -> None:
    document = timing.ribbon(0.02, 3.0, 3) if quick else timing.ribbon(0.02, 60.0, 12, 10.0)
    document = timing.changed(document, sampling={"eta": 1, "edges": False})
    timing.table_head("ranks in one pool", "waves", "peak of a rank above idle, MB", "ratio")
    first = None
    for ranks in (1, 4):
        run = timing.timed_run(document, ranks, 1)
        used = run.memory - timing.idle_memory(ranks)
        first = first or used
        timing.table_row(ranks, f"{run.result.work.waves:,}", f"{used / 1e6:.0f}", f"{used / first:.2f}")


if __name__ == "__main__":
    parser = timing.options(__doc__)
    parser.add_argument("--only", choices=["time", "memory"])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.only != "memory":
        compare_times(arguments.quick, arguments.rounds)
    if arguments.only != "time":
        compare_memory(arguments.quick)
