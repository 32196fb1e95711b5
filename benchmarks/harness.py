"""Timing xdsp and its peers in turn, on the same input, in one process."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from statistics import median
from time import perf_counter, process_time, sleep
from typing import Any

import numpy as np

from xdsp_backends import Found
from xdsp_backends.numpy_ import HOST, PIECE, SERIAL

Call = Callable[..., Any]

_LEAST_TURN = 0.08


@dataclass
class Case:
    group: str
    name: str
    inputs: Callable[[], tuple[Any, ...]]
    ours: Call
    #: These take NumPy arrays. The first, run in float64, is the reference for the errors.
    peers: dict[str, Call]
    #: Shown, but not counted as the best peer: compiled specialists, or work that differs.
    beside: dict[str, Call] = field(default_factory=dict)
    #: These take JAX arrays, and are compiled like ours.
    jax_peers: dict[str, Call] = field(default_factory=dict)
    #: These take tensors.
    torch_peers: dict[str, Call] = field(default_factory=dict)
    #: The floating-point operations of the textbook algorithm.
    flops: float = 0
    #: None for all.
    backends: tuple[str, ...] | None = ("numpy",)
    #: Measures quality, where results are not comparable sample by sample.
    quality: Callable[[Call], str] | None = None
    #: False if the call sees to that itself.
    is_jitted: bool = True
    #: For a call that takes seconds.
    most_rounds: int = 99


@dataclass
class Timing:
    name: str
    seconds: float
    error: str
    counted: bool


@dataclass
class Result:
    group: str
    name: str
    backend: str
    ours: Timing
    peers: list[Timing]
    compile_seconds: float | None
    limit_seconds: float
    is_delegated: bool

    @property
    def best(self) -> Timing:
        return min((peer for peer in self.peers if peer.counted), key=lambda peer: peer.seconds)

    @property
    def speedup(self) -> float:
        return self.best.seconds / self.ours.seconds


class Runs:
    """One row, measured in several processes."""

    def __init__(self, results: Iterable[Result]) -> None:
        ordered = sorted(results, key=lambda result: result.speedup)
        self.speedups = [result.speedup for result in ordered]
        #: The process with the median ratio. Every figure that is shown comes from it.
        self.typical = ordered[(len(ordered) - 1) // 2]
        self.speedup = self.typical.speedup


def _wait_until_idle() -> None:
    """After a call, the threads of OpenBLAS spin for about 0.1 s, and would slow the next one."""
    for _ in range(50):
        before = process_time()
        sleep(0.01)
        if process_time() - before < 0.002:
            return


def median_times(calls: list[Callable[[], Any]], rounds: int) -> list[float]:
    """The median time of each call. They take turns, so that noise falls on all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for round_ in range(rounds):
        # Every other round runs backwards, so that none always follows the same contender.
        for index, call in list(enumerate(calls))[:: -1 if round_ % 2 else 1]:
            _wait_until_idle()
            turn, count = perf_counter(), 0
            while (spent := perf_counter() - turn) < _LEAST_TURN or (count < 2 and spent < 0.2):
                start, count = perf_counter(), count + 1
                call()
                times[index].append(perf_counter() - start)
    return list(map(median, times))


@contextmanager
def delegations() -> Iterator[set[str]]:
    """Collects which of SciPy's routines xdsp runs. Its FFT is not counted."""
    names: set[str] = set()
    originals = {backend: backend.routines for backend in (HOST, PIECE, SERIAL)}

    def watched(name: str, routine: Any) -> Call:
        return routine and (lambda *args: names.add(name) or routine(*args))

    for backend, routines in originals.items():
        all_watched = routines._make(map(watched, routines._fields, routines))
        backend.routines = all_watched._replace(transform=routines.transform)
    try:
        yield names
    finally:
        for backend, routines in originals.items():
            backend.routines = routines


@cache
def machine_rates() -> tuple[float, float]:
    """Bytes read and written per second in one pass, and float32 operations per second."""
    from xdsp_backends.numpy_.threads import allowed_threads, share

    source, matrix = np.ones((8, 2**19), np.float32), np.ones((1500, 1500), np.float32)
    target = np.empty_like(source)

    def one_pass() -> None:
        share(lambda row: np.copyto(target[row], source[row]), range(8), allowed_threads())

    copy, product = median_times([one_pass, lambda: matrix @ matrix], 5)
    return 2 * source.nbytes / copy, 2 * len(matrix) ** 3 / product


def _error(result: Any, exact: Any) -> str:
    result = np.asarray(result)
    if result.shape != exact.shape:
        return "n/a"
    return f"{np.linalg.norm((result - exact).ravel()) / np.linalg.norm(exact.ravel()):.0e}"


def measure(case: Case, found: Found, rounds: int) -> Result:
    inputs = case.inputs()
    placed = inputs if found.backend.name == "numpy" else [found.backend.place(x) for x in inputs]

    def on_backend(function: Call) -> Callable[[], Any]:
        compiled = found.jit(function) if found.jit and case.is_jitted else function

        def call() -> Any:
            result = compiled(*placed)
            found.wait(result)
            return result

        return call

    ours = on_backend(case.ours)
    start = perf_counter()
    with delegations() as routines:
        output = found.backend.to_host(ours())
    first_call = perf_counter() - start
    functions = {"xdsp": case.ours} | case.peers | case.beside
    calls = {name: lambda f=f: f(*inputs) for name, f in functions.items()} | {"xdsp": ours}
    own_peers = {"jax": case.jax_peers, "torch": case.torch_peers}.get(found.backend.name, {})
    calls |= {name: on_backend(function) for name, function in own_peers.items()}
    if case.quality:
        errors = [case.quality(functions[name]) for name in calls]
    elif not case.peers:
        errors = ["n/a"] * len(calls)
    else:
        reference = next(iter(case.peers.values()))
        exact = np.asarray(reference(*(x.astype(np.result_type(x, float)) for x in inputs)))
        errors = [
            _error(output if name == "xdsp" else call(), exact) for name, call in calls.items()
        ]
    times = median_times(list(calls.values()), min(rounds, case.most_rounds))
    timings = [
        Timing(*row, row[0] not in case.beside) for row in zip(calls, times, errors, strict=True)
    ]

    bandwidth, rate = machine_rates()
    rate /= output.real.dtype.itemsize / 4
    limit = max((sum(x.nbytes for x in inputs) + output.nbytes) / bandwidth, case.flops / rate)
    compiling = first_call - times[0] if found.jit and case.is_jitted else None
    is_delegated = bool(routines) and found.backend.name == "numpy"
    return Result(
        case.group, case.name, found.label, timings[0], timings[1:], compiling, limit, is_delegated
    )
