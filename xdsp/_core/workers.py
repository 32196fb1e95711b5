"""How many threads the NumPy backend may use."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from xdsp_backends import WORKERS, allowed_threads

from .checks import as_int


@contextmanager
def _limited(workers: int) -> Iterator[None]:
    token = WORKERS.set(workers)
    try:
        yield
    finally:
        WORKERS.reset(token)


def set_workers(workers: int) -> AbstractContextManager[None]:
    """Limit the threads of every xdsp call on NumPy arrays, inside a `with` block.

    The limit holds in the calling thread or task only. It overrides `OMP_NUM_THREADS` and
    `threadpoolctl`, and an FFT's `workers` overrides it. Other libraries keep their own threads.

    Parameters
    ----------
    workers
        The most threads to use. A negative number counts back from the CPUs, so -1 means all.

    Returns
    -------
    context manager
        It restores the previous limit on leaving.

    Examples
    --------
    >>> with xdsp.set_workers(1):
    ...     y = xdsp.lfilter([1], [1, -0.5], np.ones((4, 100_000)))
    """
    count, cpus = as_int(workers, "workers"), os.cpu_count() or 1
    if count == 0 or count < -cpus:
        raise ValueError(f"workers must be positive, or from -1 to -{cpus}; got {workers}")
    return _limited(count if count > 0 else cpus + 1 + count)


def get_workers() -> int:
    """The most threads that an xdsp call on NumPy arrays would use now.

    Returns
    -------
    int
        The value of the enclosing `set_workers`. Without one, the CPUs of the process, or fewer if
        `OMP_NUM_THREADS` or `threadpoolctl` says so.

    Examples
    --------
    >>> with xdsp.set_workers(3):
    ...     xdsp.get_workers()
    3
    """
    return WORKERS.get() or allowed_threads()
