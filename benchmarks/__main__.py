"""`python -m benchmarks`: the 256-start fit on one core, with rabiesjax and with tuned SciPy."""

import os
import time

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def main() -> None:
    from benchmarks import with_rabiesjax, with_scipy, workload

    times = {}
    for name, tool in (("rabiesjax", with_rabiesjax), ("SciPy", with_scipy)):
        run, laps = tool.multistart(), []
        for _ in range(3):
            began = time.perf_counter()
            losses = run(workload.starts())
            laps.append(time.perf_counter() - began)
        times[name] = min(laps[1:])
        share = (losses < losses.min() + 1e-3).mean()
        print(
            f"{name}: {times[name]:.3f} s, set-up {laps[0] - times[name]:.1f} s, best {losses.min():.5f} ({share:.0%})"
        )
    print(f"ratio: {times['SciPy'] / times['rabiesjax']:.1f}")


if __name__ == "__main__":
    main()
