"""The CPU threads that share the pieces of one NumPy call."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

# Threads hold the GIL between array operations, and each keeps a few megabytes in use.
_MOST_THREADS = 6

#: What the caller has asked for, in this thread or task.
WORKERS: ContextVar[int | None] = ContextVar("workers", default=None)


def _cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas_controllers(threadpoolctl: Any) -> list[Any]:
    """Finding them takes milliseconds. NumPy's is loaded before xdsp is."""
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def allowed_threads() -> int:
    """The process's CPUs, within `WORKERS`, or else within OMP_NUM_THREADS and threadpoolctl's."""
    if workers := WORKERS.get():
        return min(workers, _cpus())
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [int(asked)] if asked.isdecimal() else []
    threadpoolctl = sys.modules.get("threadpoolctl")
    if hasattr(threadpoolctl, "ThreadpoolController"):  # it leaves its limit with BLAS
        limits += [blas.num_threads for blas in _blas_controllers(threadpoolctl)]
    return min(filter(None, [_cpus(), *limits]))


@cache
def _pool() -> ThreadPoolExecutor:
    if hasattr(os, "register_at_fork"):  # a child has none of its threads
        os.register_at_fork(after_in_child=_pool.cache_clear)
    return ThreadPoolExecutor(_MOST_THREADS - 1, thread_name_prefix="xdsp")


def share(work: Callable[[T], None], jobs: Sequence[T], threads: int) -> None:
    """Do all `jobs`. The caller works too, so a busy pool slows a call but never blocks it."""
    if min(threads, len(jobs)) <= 1:
        for job in jobs:
            work(job)
        return
    queue: SimpleQueue[T] = SimpleQueue()
    for job in jobs:
        queue.put(job)
    failures: list[BaseException] = []

    def drain() -> None:
        while not failures:
            try:
                job = queue.get_nowait()
            except Empty:
                return
            try:
                work(job)
            except BaseException as failure:
                failures.append(failure)

    helpers = []
    with suppress(RuntimeError):  # no new threads once the interpreter is shutting down
        for _ in range(min(threads, len(jobs), _MOST_THREADS) - 1):
            helpers.append(_pool().submit(copy_context().run, drain))
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    if failures:
        raise failures[0]
