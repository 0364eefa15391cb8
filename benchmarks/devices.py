"""`python -m benchmarks.devices`: each engine on the CPU and on each GPU, with its answers compared."""

import sys
import time

import jax

from benchmarks import checks, tables
from benchmarks.wide import Work, works
from rabiesjax.runtime.dispatch import only_on


def _timed(work: Work, size: int, device: jax.Device) -> tuple[float, float]:
    """The answer, and the time of a call that has nothing to compile."""
    with only_on(device):
        work.run(size)
        began = time.perf_counter()
        return work.run(size), time.perf_counter() - began


def main() -> None:
    devices = list(dict.fromkeys([jax.local_devices(backend="cpu")[0], *jax.local_devices()]))
    rows = []
    for work in works():
        for size in work.sizes:
            answers, times = zip(*(_timed(work, size, device) for device in devices), strict=True)
            for answer in answers[1:]:
                checks.require(abs(answer / answers[0] - 1) < work.tolerance, f"{work.name}: the devices disagree.")
            rows.append([work.name, f"{size:,}", *map(tables.seconds, times)])
            print(*rows[-1], sep="; ", file=sys.stderr, flush=True)  # A slow card still shows what it has done.
    print(tables.table("Devices, once compiled", ["Work", "Size", *(device.device_kind for device in devices)], rows))


if __name__ == "__main__":
    main()
