"""Run one kernel on several sets of seeds, shared among the free cores.

CasADi evaluates without Python's lock. No thread outlives its call, so a fork finds none.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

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

    def share(own: Kernel, first: int, stride: int) -> None:
        for place in range(first, len(seeds), stride):
            own.seeds[:] = seeds[place]
            outputs[place] = own.run(x)

    if threads > 1:
        # The error says that no thread can be started, as in a handler of `atexit`.
        with suppress(RuntimeError), ThreadPoolExecutor(threads - 1) as pool:
            twins = enumerate(kernel.twins(threads - 1), 1)
            others = [pool.submit(share, twin, first, threads) for first, twin in twins]
            share(kernel, 0, threads)
            for other in others:
                other.result()
            kernel.count(len(seeds) - len(seeds[::threads]))
            return outputs
    share(kernel, 0, 1)
    return outputs
