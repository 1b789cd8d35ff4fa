"""Run one kernel on several sets of seeds, shared among the free cores.

CasADi evaluates without Python's lock. No thread outlives its call, so a fork finds none.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._native.jobs import free_cores
from .._types import Array
from .kernel import Kernel

LEAST_SHARE = 0.001  # seconds of work for each thread, several times what it takes to start one


def run_each(kernel: Kernel, x: Array, seeds: Array, is_reentrant: bool) -> Array:
    """A row of output for each set. The clock may decide on threads, since they change no bit."""
    outputs = np.empty((len(seeds), len(kernel.output)))
    worth = min(len(seeds), int(len(seeds) * kernel.seconds / LEAST_SHARE)) if is_reentrant else 1
    threads = min(worth, 1 + free_cores()) if worth > 1 else 1

    def share(own: Kernel, first: int) -> None:
        for place in range(first, len(seeds), threads):
            own.seeds[:] = seeds[place]
            outputs[place] = own.run(x)

    if threads == 1:
        share(kernel, 0)
        return outputs
    twins = kernel.twins(threads - 1)
    with ThreadPoolExecutor(len(twins)) as pool:
        others = [pool.submit(share, twin, first) for first, twin in enumerate(twins, 1)]
        share(kernel, 0)
    for other in others:
        other.result()
    kernel.count(len(seeds) - len(seeds[::threads]))
    return outputs
