"""Count what calls ask of a GPU, on the simulator and on PyTorch's meta device."""

import argparse
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from textwrap import fill

import numpy as np

from tests.simulator import costs, workloads
from tests.support.checks import noise

_PAGE = Path(__file__).parents[1] / "docs" / "gpus.md"
_MARK = "<!-- The rest is written by make bench-counts EXTRAS=torch,sim ARGS=--write. -->\n"
_SECTOR_SHAPE = 16, 4096
_LONG_FILTERS = ". In any function, an FIR filter of more than 64 taps may need cuBLAS too."
_COMMON = (
    *("convolve, 31 taps", "convolve, 1,001 taps", "resample_poly, 147/160"),
    *("resample_rate, to 44,099.7", "sosfilt", "sosfiltfilt", "svf", "lfilter_varying, order 16"),
    *("welch", "stft", "melspectrogram", "hilbert", "fft, radix2"),
)


def _passes(cost: costs.Cost) -> str:
    return f"{cost.traffic:.1f}" if cost.traffic < 100 else f"{cost.traffic:,.0f}"


def _table(heads: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [heads.split(", "), ["---"] * len(heads.split(", ")), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _traffic(names: Iterable[str], on_cupy: dict[str, costs.Cost]) -> str:
    def row(name: str) -> list[object]:
        case, cost = workloads.ALL[name], on_cupy[name]
        peer = _passes(costs.of_cupyx(case)) if case.peer else ""
        on_torch = costs.on_meta(case.ours, *case.input)
        return [
            name,
            _passes(cost),
            peer,
            _passes(on_torch),
            cost.launches,
            round(cost.extra / 1e6),
        ]

    heads = "Call, Passes on CuPy, of cupyx, on PyTorch, Launches on CuPy, Extra MB on CuPy"
    return _table(heads, map(row, names))


def _sectors() -> str:
    x = noise(*_SECTOR_SHAPE, dtype="f4")
    layouts = (x, 1), (x.T, 0), (np.ascontiguousarray(x.T), 0), (np.asfortranarray(x), 1)
    rows = (
        [name, *(f"{costs.sector_ratio(partial(call, axis=axis), x):.2f}" for x, axis in layouts)]
        for name, call in workloads.along_either_axis(_SECTOR_SHAPE[1]).items()
    )
    return _table("Call, Axis 1 in C order, Axis 0 in F order, Axis 0 in C, Axis 1 in F", rows)


def _as_a_call(name: str) -> str:
    function, method = re.split("[,-]", name)[0], re.search("stages|matrix", name)
    return f'`{function}(method="{method[0]}")`' if method else f"`{function}`"


def tables() -> str:
    on_cupy = {name: costs.on_cupy(case.ours, *case.input) for name, case in workloads.ALL.items()}
    heaviest = sorted(on_cupy, key=lambda name: -on_cupy[name].traffic)[:6]
    longest = sorted(on_cupy, key=lambda name: -on_cupy[name].chain)[:10]
    chains = ([name, f"{on_cupy[name].chain:,}"] for name in longest)
    uncaptured = ", ".join(sorted(set(map(_as_a_call, costs.not_captured()))))
    parts = (
        "### Common calls\n",
        _traffic(_COMMON, on_cupy),
        f"### The most passes, of all {len(on_cupy)} calls\n",
        _traffic(heaviest, on_cupy),
        "### The longest serial chains on CuPy\n",
        _table("Call, Steps", chains),
        "### Bytes moved over bytes needed on CuPy\n",
        _sectors(),
        "### Calls that CuPy cannot capture in a graph\n",
        fill(uncaptured + _LONG_FILTERS, 100, break_on_hyphens=False) + "\n",
    )
    return "\n".join(parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.counts", description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the table in docs/gpus.md")
    is_written, counts = parser.parse_args().write, tables()
    print(counts)
    if is_written:
        _PAGE.write_text(
            f"{_PAGE.read_text('utf-8').partition(_MARK)[0]}{_MARK}\n{counts}", "utf-8"
        )
