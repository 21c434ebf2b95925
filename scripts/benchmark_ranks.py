"""Two ranks against one, in two pools and in one; and the memory of a rank when four share a large basis."""

import timing  # isort: skip

import numpy as np


def compare_times(quick: bool) -> None:
    document = (
        timing.twisted_tube(4, 4.0, 2)
        if quick
        else timing.changed(timing.ribbon(0.02, 20.0, 11, 10.0), sampling={"eta": 48})
    )
    timing.table_head("ranks", "pools", "seconds", "speed-up")
    runs = {layout: timing.timed_run(document, *layout) for layout in ((1, 1), (2, 2), (2, 1))}
    for layout, run in runs.items():
        np.testing.assert_allclose(run.result.bands.eigenvalues, runs[1, 1].result.bands.eigenvalues, atol=1e-6)
        timing.table_row(*layout, f"{run.seconds:.1f}", f"{runs[1, 1].seconds / run.seconds:.2f}")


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
    arguments = parser.parse_args()
    if arguments.only != "memory":
        compare_times(arguments.quick)
    if arguments.only != "time":
        compare_memory(arguments.quick)
