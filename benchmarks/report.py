"""Results as text, and as the tables of the manual."""

import csv
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from statistics import geometric_mean, median, median_low
from typing import Any

import numpy as np

from xdsp_backends.numpy_.threads import allowed_threads

from . import compiled, packages, streams
from .harness import Result, Runs, Timing, machine_rates
from .programs import Timed
from .sizes import DTYPES, LENGTHS, Measured, Row

DOCS = Path(__file__).parents[1] / "docs"
_README = DOCS.parent / "README.md"
_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "jax": "JAX", "torch": "PyTorch"}
_CHARTED = (
    "resample_poly, 147/160",
    "resample_rate, 48000 to 44100",
    "resample_rate, 48000 to 16000",
    "sosfilt, order 8",
    "convolve, 31 taps",
    "convolve, 511 taps",
    "welch, nperseg 1024",
    "stft, nperseg 1024",
    "savgol_filter, 31 points",
    "melspectrogram, 400, hop 160, 80 mels",
    "fft, 2^21 complex64 in rows of 1024",
    "lfilter, 256 samples",
)
#: Those of the README.
_HEADLINES = (
    '`fft(method="radix2")`, rows of 1,024',
    "`rfft`, rows of 1,024",
    "`circular_convolve`, rows of 1,024, one filter",
    "`resample_poly`, 147/160",
    "FIR, 31 taps",
    "`sosfilt`, order 8, 8 x 480,000",
)
# Within this factor of the peer, a row is neither a win nor a loss.
_LEVEL = 1.1
_DELEGATED = " †"


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    return f"{seconds * 1e3:.1f} ms" if seconds < 0.1 else f"{seconds * 1e3:.0f} ms"


def _timing(timing: Timing) -> str:
    return duration(timing.seconds) + ("" if timing.error == "n/a" else f", {timing.error}")


def _peers(result: Result) -> str:
    named = [(f"{peer.name} {_timing(peer)}", peer.counted) for peer in result.peers]
    return "; ".join(text if counted else f"[{text}]" for text, counted in named)


def _ours(result: Result) -> str:
    compiled = result.compile_seconds
    return _timing(result.ours) + ("" if compiled is None else f" (compiles in {compiled:.1f} s)")


def line(row: Runs) -> str:
    result = row.typical
    name, ratio = f"{result.name} [{result.backend}]", with_range(row.speedups, _figure, "x")
    return f"{name:<57} {ratio:<19} xdsp {_ours(result)}; {_peers(result)}"


def _figure(speedup: float) -> str:
    return f"{speedup:.{int(speedup < 2) + int(speedup < 20)}f}"


def with_range(values: Sequence[float], figure: Callable[[float], str], unit: str) -> str:
    """The median, and the range."""
    spread = f"{figure(min(values))}\N{EN DASH}{figure(max(values))}"
    return f"{figure(median(values))}{unit} ({spread})"


def _ratio(speedups: list[float]) -> str:
    """The median alone. A loss is bold."""
    middle = median_low(speedups)
    return f"**{_figure(middle)}**" if round(middle, 2) < 1 else _figure(middle)


def _spread(figures: Iterable[list[float]]) -> str:
    spans = [(max(runs) - min(runs)) / median(runs) for runs in figures]
    typical, most = median(spans), max(spans)
    return f"The runs of a figure typically span {typical:.0%} of it, and at most {most:.0%}."


def _verdicts(speedups: list[float]) -> tuple[int, int, int]:
    """How many win, tie and lose."""
    wins, losses = sum(x > _LEVEL for x in speedups), sum(x < 1 / _LEVEL for x in speedups)
    return wins, len(speedups) - wins - losses, losses


def _write_csv(name: str, head: str, rows: Iterable[Iterable[object]]) -> None:
    with (DOCS / "data" / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        rounded = ([f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows([head.split(), *rounded])


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [row for row in info.read_text().splitlines() if "model name" in row]
        if info.exists()
        else []
    )
    cpu = names[0].partition(":")[2].strip() if names else platform.processor()
    bandwidth, rate = machine_rates()
    libraries = ", ".join(
        f"{label} {version(name)}" for name, label in _LIBRARIES.items() if find_spec(name)
    )
    return (
        f"Measured on {allowed_threads()} cores of an {cpu} ({bandwidth / 1e9:.0f} GB/s copying, "
        f"{rate / 1e9:.0f} GFLOP/s in float32),\n"
        f"with Python {platform.python_version()}, {libraries}."
    )


def _summary(results: list[Runs]) -> str:
    lines = ["| Kind of work | Wins | Ties | Losses | Median | Worst row |", "|---" * 6 + "|"]
    for group, grouped in groupby(results, lambda row: row.typical.group):
        rows = sorted(grouped, key=lambda row: row.speedup)
        anchor, last = "-".join(re.findall(r"\w+", group.lower())), rows[0].typical
        worst = f"{_ratio(rows[0].speedups)}: {last.name}, on {last.backend.split()[0]}"
        middle = _figure(median(row.speedup for row in rows))
        cells = f"[{group}](#{anchor})", *_verdicts([row.speedup for row in rows]), middle, worst
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def write_section(name: str, lines: list[str], page: Path = DOCS / "performance.md") -> None:
    """Replace what lies between the two comments of that name."""
    before, _, rest = page.read_text("utf-8").partition(f"<!-- {name} -->")
    _, end, after = rest.partition(f"<!-- end of {name} -->")
    page.write_text("\n".join([f"{before}<!-- {name} -->\n", *lines, f"\n{end}{after}"]), "utf-8")


def table(*rows: Iterable[object]) -> list[str]:
    head, *body = [[*map(str, row)] for row in rows]
    return [f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body)]


def _geometric_means(results: Iterable[Timed]) -> list[float]:
    """One for each run."""
    return list(map(geometric_mean, zip(*(result.speedups for result in results), strict=True)))


def _by_precision(runs: Any, peer: str) -> list[list[float]]:
    """The runs in float32, and in float64."""
    return [[getattr(figures, peer) for figures in own] for own in zip(*runs, strict=True)]


def compiled_lines(rows: list[compiled.Row], alone: list[Any], together: list[Any]) -> list[str]:
    """From the runs on one core and on all: the time to load llvmlite, and then each row's."""
    measured = list(zip(rows, alone[1:], together[1:], strict=True))
    head = [f"{dtype}, {threads}" for threads in ("1 thread", "all") for dtype in DTYPES[::-1]]

    def figures(peer: str) -> dict[str, list[list[float]]]:
        each = {r.title: _by_precision(a, peer) + _by_precision(b, peer) for r, a, b in measured}
        return {title: own for title, own in each.items() if None not in own[0]}

    scipys, fftws = figures("scipy"), figures("fftw")
    firsts = [
        f"{1e3 * median(run[0].first_seconds for run in one):.0f} ms" for _, one, _ in measured
    ]
    body = (
        (t, *map(_ratio, own), first)
        for (t, own), first in zip(scipys.items(), firsts, strict=True)
    )
    return [
        *table(("Beside SciPy", *head, "First call"), *body),
        f"\nLoading llvmlite takes another {duration(median(alone[0]))}, once.\n",
        *table(("Beside FFTW", *head), *((t, *map(_ratio, own)) for t, own in fftws.items())),
        "\n" + _spread(runs for own in (*scipys.values(), *fftws.values()) for runs in own),
    ]


def write_core(rows: list[compiled.Row], alone: list[Any], together: list[Any]) -> None:
    body = [
        (row.title, *(_ratio(_by_precision(runs, "scipy")[0]) for runs in both))
        for row, *both in zip(rows, alone[1:], together[1:], strict=True)
        if row.title in _HEADLINES
    ]
    write_section("core", table(("Large float32 batches", "1 thread", "All"), *body), _README)


def package_lines(alone: list[Any], together: list[Any]) -> list[str]:
    def speedups(runs: Sequence[packages.Figures]) -> list[float]:
        return [run.scipys / run.ours for run in runs]

    def cells(one: Any, every: Any) -> tuple[str, ...]:
        run = every[speedups(every).index(median_low(speedups(every)))]
        ratios = _ratio(speedups(every)), _ratio(speedups(one))
        return run.title, duration(run.scipys), duration(run.ours), *ratios, f"{run.difference:.0e}"

    head = "Whole program", "As it is", "With xdsp", "Speed-up", "On 1 thread", "Difference"
    return [
        *table(head, *map(cells, alone, together)),
        "\n" + _spread(map(speedups, alone + together)),
    ]


def stream_lines(rows: list[streams.Row], results: list[Any]) -> list[str]:
    def cells(row: streams.Row, runs: list[streams.Figures]) -> tuple[object, ...]:
        first, middle, worst = (median(run[k] for run in runs) for k in range(3))
        shares = f"{middle / row.seconds:.1%}", f"{worst / row.seconds:.1%}"
        peer = f"{_ratio([run.speedup or 0 for run in runs])}: {row.peer[0]}" if row.peer else ""
        return row.title, row.latency, *shares, duration(first), peer

    head = "Processor", "Latency", "Median step", "Worst step", "First step", "Speed-up, and peer"
    return table(head, *map(cells, rows, results))


def program_lines(
    results: list[tuple[Timed, Timed]], alone: list[Timed], start: Timed
) -> list[str]:
    def cells(run: Timed) -> tuple[str, ...]:
        """All three are from the process with the median ratio."""
        middle = run.speedups.index(median_low(run.speedups))
        return duration(run.ours[middle]), duration(run.scipys[middle]), _ratio(run.speedups)

    rows = [
        (first.title, *cells(second), _ratio(one.speedups), *cells(first))
        for (first, second), one in zip(results, alone, strict=True)
    ]
    head = "Program", "xdsp", "SciPy", "Second run", "On 1 thread", "xdsp", "SciPy", "First run"
    first, second, one = (_ratio(_geometric_means(r)) for r in (*zip(*results, strict=True), alone))
    return [
        *table(head, *rows, ("Geometric mean", "", "", second, one, "", "", first)),
        "\n" + _spread(run.speedups for both in (*results, alone) for run in both),
        "\nFrom the start of Python to the result of `butter`, `sosfiltfilt` and `resample_poly`",
        "on 480,000 samples, xdsp takes {} and SciPy {}: a speed-up of {}.".format(*cells(start)),
    ]


def write_programs(results: list[tuple[Timed, Timed]], alone: list[Timed], start: Timed) -> None:
    write_section("programs", program_lines(results, alone, start))
    firsts, seconds = zip(*results, strict=True)
    runs = [sorted(own, key=lambda run: run.speedup) for own in (alone, seconds, firsts)]
    rows = [
        (f"{len(results)} small programs", "1 thread", "All", "All, first run"),
        ("Geometric mean", *(_ratio(_geometric_means(own)) for own in runs)),
        ("The slowest", *(_ratio(own[0].speedups) for own in runs)),
        ("The fastest", *(_ratio(own[-1].speedups) for own in runs)),
    ]
    write_section("programs", table(*rows), _README)


def _speedups(measured: list[Measured]) -> Any:
    """(functions, lengths, dtypes), with NaN where a function is not measured."""
    found = np.full((len(measured), len(LENGTHS), len(DTYPES)), np.nan)
    for own, row in zip(found, measured, strict=True):
        own[: len(row)] = [[cell.speedup for cell in pair] for pair in row]
    return found


def size_lines(rows: list[Row], measured: list[Measured]) -> list[str]:
    body = (
        (row.title, *(" / ".join(_figure(x) for x in pair if x == x) for pair in own))
        for row, own in zip(rows, _speedups(measured), strict=True)
    )
    return table((" / ".join(DTYPES), *(f"{length:,}" for length in LENGTHS)), *body)


def write_sizes(rows: list[Row], alone: list[Measured], together: list[Measured]) -> None:
    from .charts import draw_sizes

    runs = {1: alone, allowed_threads(): together}
    tables = {f"{count} thread{'s' * (count > 1)}": _speedups(own) for count, own in runs.items()}

    def shares(speedups: Any) -> list[str]:
        found = speedups[np.isfinite(speedups)].tolist()
        return [
            *(f"{count / len(found):.0%}" for count in _verdicts(found)),
            _figure(median(found)),
        ]

    body = [
        (label, threads, *shares(own[:, lengths]))
        for label, lengths in (
            *((f"{n:,}", k) for k, n in enumerate(LENGTHS)),
            ("All", slice(None)),
        )
        for threads, own in zip(runs, tables.values(), strict=True)
    ]
    records = [
        (row.title.replace("`", ""), n, dtype, threads, *cell.typical, cell.speedup, cell)
        for threads, own in runs.items()
        for row, measured in zip(rows, own, strict=True)
        for n, pair in zip(LENGTHS, measured, strict=False)
        for dtype, cell in zip(DTYPES, pair, strict=True)
    ]
    head = "Samples", "Threads", "Wins", "Ties", "Losses", "Median speed-up"
    write_section("sizes", [*table(head, *body), "\n" + _spread(r[-1].speedups for r in records)])
    _write_csv(
        "sizes",
        "function samples dtype threads xdsp_seconds scipy_seconds speedup least most is_delegated",
        ((*r, min(cell.speedups), max(cell.speedups), cell.is_delegated) for *r, cell in records),
    )
    draw_sizes([row.title for row in rows], tables)


def write_cases(results: list[Runs], one_thread: list[Runs]) -> None:
    from .charts import draw_speedups

    def cells(runs: Runs, alone: Runs) -> list[str]:
        row = runs.typical
        name, peer = row.name + _DELEGATED * row.is_delegated, row.best.name
        times = duration(row.ours.seconds), duration(row.best.seconds)
        return [
            name,
            row.backend.split()[0],
            peer,
            *times,
            *(_ratio(r.speedups) for r in (runs, alone)),
        ]

    def records(runs: Runs, threads: int) -> Iterable[tuple[object, ...]]:
        row = runs.typical
        case, ends = (
            (row.name, row.backend.split()[0], threads),
            (runs.speedups[0], runs.speedups[-1]),
        )
        compiling, limit = row.compile_seconds or "", row.ours.seconds / row.limit_seconds
        yield *case, "xdsp", row.ours.seconds, row.ours.error, runs.speedup, *ends, compiling, limit
        yield from ((*case, peer.name, peer.seconds, peer.error, *[""] * 5) for peer in row.peers)

    head = "Case", "Backend", "Fastest peer", "xdsp", "Peer", "Speed-up", "On 1 thread"
    lines = [_summary(results), "\n" + _spread(row.speedups for row in results + one_thread)]
    pairs = zip(results, one_thread, strict=True)
    for group, rows in groupby(pairs, lambda pair: pair[0].typical.group):
        lines += [f"\n### {group}\n", *table(head, *(cells(*pair) for pair in rows))]
    write_section("machine", [machine()])
    write_section("cases", lines)
    runs = {allowed_threads(): results, 1: one_thread}
    _write_csv(
        "cases",
        "case backend threads library seconds error speedup least most compile_seconds over_limit",
        (record for n, own in runs.items() for row in own for record in records(row, n)),
    )
    draw_speedups(
        {
            f"{count} thread{'s' * (count > 1)}": [
                row
                for row in own
                if row.typical.backend == "NumPy" and row.typical.name in _CHARTED
            ]
            for count, own in runs.items()
        }
    )
