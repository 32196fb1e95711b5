"""Results as text, as the performance page, and as a chart."""

import platform
import re
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from statistics import geometric_mean, median, median_low
from typing import Any

from xdsp_backends.numpy_.threads import allowed_threads

from . import compiled, streams
from .harness import Result, Runs, Timing, machine_rates
from .programs import Timed
from .sizes import LENGTHS, Cell, Measured, Row

DOCS = Path(__file__).parents[1] / "docs"
_README = DOCS.parent / "README.md"
_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "jax": "JAX", "torch": "PyTorch"}
CHARTED = (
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
    "resample_poly, 147/160",
    "resample_rate, 48000 to 44100",
    "convolve, 127 taps",
    "sosfilt, order 8",
    "stft, nperseg 1024",
    "melspectrogram, 400, hop 160, 80 mels",
    "dlsim, 8 states, 100,000 float64",
)
# Within this factor of the peer, a row is neither a win nor a loss.
_LEVEL = 1.1
_COLUMNS = "Case", "Backend", "xdsp", "Peers", "Speed-up", "Limit"
_BACKENDS = "NumPy", "JAX", "PyTorch"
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
    name, ratio = f"{result.name} [{result.backend}]", _ratio(row.speedups).replace("*", "")
    return f"{name:<57} {ratio:<19} xdsp {_ours(result)}; {_peers(result)}"


def _figure(speedup: float) -> str:
    return f"{speedup:.{(speedup < 2) + (speedup < 20)}f}"


def with_range(
    values: Sequence[float], figure: Callable[[float], str], unit: str, is_bold: bool = False
) -> str:
    """The median, and the range."""
    stars = "**" * is_bold
    spread = f"{figure(min(values))}\N{EN DASH}{figure(max(values))}"
    return f"{stars}{figure(median(values))}{unit}{stars} ({spread})"


def _ratio(speedups: list[float], unit: str = "x", is_bold: bool | None = None) -> str:
    """A loss is bold."""
    is_loss = round(median(speedups), 2) < 1
    return with_range(speedups, _figure, unit, is_loss if is_bold is None else is_bold)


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
    lines = ["| Kind of work | Wins | Level | Losses | Median | Worst row |", "|---" * 6 + "|"]
    for group, grouped in groupby(results, lambda row: row.typical.group):
        rows = sorted(grouped, key=lambda row: row.speedup)
        wins = sum(row.speedup > _LEVEL for row in rows)
        losses = sum(row.speedup < 1 / _LEVEL for row in rows)
        anchor, last = "-".join(re.findall(r"\w+", group.lower())), rows[0].typical
        worst = f"{_ratio(rows[0].speedups)}: {last.name}, on {last.backend.split()[0]}"
        middle = f"{_figure(median(row.speedup for row in rows))}x"
        cells = f"[{group}](#{anchor})", wins, len(rows) - wins - losses, losses, middle, worst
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


def compiled_lines(rows: list[compiled.Row], alone: list[Any], together: list[Any]) -> list[str]:
    """From the runs on one core and on all: the time to load llvmlite, and then each row's."""
    spreads = []

    def cell(runs: Any, peer: str) -> str:
        """The float32 and the float64 figure."""
        both = [[getattr(figures, peer) for figures in own] for own in zip(*runs, strict=True)]
        if None in both[0]:
            return ""
        spreads.extend((max(own) - min(own)) / median(own) for own in both)
        middles = [median(own) for own in both]
        return ", ".join(f"**{_figure(x)}**" if round(x, 2) < 1 else _figure(x) for x in middles)

    body = [
        (
            row.title,
            *(cell(runs, peer) for peer in ("scipy", "fftw") for runs in (one, every)),
            f"{1e3 * median(run[0].first_seconds for run in one):.0f} ms",
        )
        for row, one, every in zip(rows, alone[1:], together[1:], strict=True)
    ]
    peers = (f"{peer}, {threads}" for peer in ("SciPy", "FFTW") for threads in ("1 thread", "all"))
    return [
        *table(("Call", *peers, "First call"), *body),
        f"\nLoading llvmlite takes another {duration(median(alone[0]))}, once. The runs of a "
        f"figure typically span {median(spreads):.0%} of it,\nand at most {max(spreads):.0%}.",
    ]


def stream_lines(rows: list[streams.Row], results: list[Any]) -> list[str]:
    def cells(row: streams.Row, runs: list[streams.Figures]) -> tuple[object, ...]:
        first, middle, worst = (median(run[k] for run in runs) for k in range(3))
        shares = f"{middle / row.seconds:.1%}", f"{worst / row.seconds:.1%}"
        peer = f"{_ratio([run.speedup or 0 for run in runs])}, {row.peer[0]}" if row.peer else ""
        return row.title, row.latency, *shares, duration(first), peer

    head = "Processor", "Latency", "Median step", "Worst step", "First step", "Speed-up, and peer"
    return table(head, *map(cells, rows, results))


def program_lines(results: list[tuple[Timed, Timed]], start: Timed) -> list[str]:
    def cells(run: Timed) -> tuple[str, ...]:
        """All three are from the process with the median ratio."""
        middle = run.speedups.index(median_low(run.speedups))
        return duration(run.ours[middle]), duration(run.scipys[middle]), _ratio(run.speedups)

    rows = [
        (first.title, f"{first.calls:,}", *cells(second), *cells(first))
        for first, second in results
    ]
    head = "Program", "Calls", "xdsp", "SciPy", "Second run", "xdsp", "SciPy", "First run"
    first, second = (_ratio(_geometric_means(runs)) for runs in zip(*results, strict=True))
    return [
        f"The geometric mean is {second} for a second run, and {first} for the first.\n",
        *table(head, *rows),
        "\nFrom the start of Python to the result of `butter`, `sosfiltfilt` and `resample_poly`",
        "on 480,000 samples, xdsp takes {} and SciPy {}: {}.".format(*cells(start)),
    ]


def size_lines(results: list[tuple[Row, Measured]]) -> list[str]:
    def text(cells: list[Cell]) -> str:
        ratios = (_ratio(cell.speedups, "", cell.is_too_slow) for cell in cells)
        return ", ".join(ratios) + _DELEGATED * any(cell.is_delegated for cell in cells)

    cells = [cell for _, row in results for pair in row for cell in pair]
    rows = [
        (row.title, *map(text, found), *[""] * (len(LENGTHS) - len(found)))
        for row, found in results
    ]
    return [
        f"Of {len(cells)} cases, {sum(cell.is_too_slow for cell in cells)} are in bold. The median "
        f"speed-up is {median(median(cell.speedups) for cell in cells):.2f}x.\n",
        *table(("Function", *(f"{length:,}" for length in LENGTHS)), *rows),
    ]


def write_programs(results: list[tuple[Timed, Timed]], start: Timed) -> None:
    write_section("programs", program_lines(results, start))
    runs = [sorted(own, key=lambda run: run.speedup) for own in zip(*results, strict=True)][::-1]
    rows = [
        ("Program", "Second run", "First run"),
        (
            f"All {len(results)}, as a geometric mean",
            *(_ratio(_geometric_means(own)) for own in runs),
        ),
        ("The slowest", *(_ratio(own[0].speedups) for own in runs)),
        ("The fastest", *(_ratio(own[-1].speedups) for own in runs)),
        ("A short script, with Python's start and the imports", "", _ratio(start.speedups)),
    ]
    write_section("programs", table(*rows), _README)


def write_sizes(results: list[tuple[Row, Measured]]) -> None:
    write_section("sizes", size_lines(results))


def _headline(name: str, results: list[Runs]) -> list[str]:
    found = {row.typical.backend.split()[0]: row for row in results if row.typical.name == name}
    peers = dict.fromkeys(row.typical.best.name for row in found.values())
    ratios = (_ratio(found[key].speedups) if key in found else "" for key in _BACKENDS)
    return [name, ", ".join(peers), *ratios]


def write_cases(results: list[Runs], one_thread: list[Runs]) -> None:
    def cells(runs: Runs) -> list[str]:
        row = runs.typical
        return [
            row.name + _DELEGATED * row.is_delegated,
            row.backend.split()[0],
            _ours(row),
            _peers(row).replace("[", "\\["),
            _ratio(runs.speedups),
            f"{row.ours.seconds / row.limit_seconds:.0f}x" if row.limit_seconds > 1e-4 else "",
        ]

    lines = [_summary(results)]
    for group, rows in groupby(results, lambda row: row.typical.group):
        lines += [f"\n### {group}\n", *table(_COLUMNS, *map(cells, rows))]
    write_section("machine", [machine()])
    write_section("cases", lines)
    head = "Call", "Fastest peer", "NumPy", "`jax.jit`", "PyTorch"
    write_section("cases", table(head, *(_headline(n, results) for n in _HEADLINES)), _README)
    _write_chart(
        *(
            [row for row in run if row.typical.backend == "NumPy" and row.typical.name in CHARTED]
            for run in (results, one_thread)
        )
    )


def _write_chart(results: list[Runs], one_thread: list[Runs]) -> None:
    from matplotlib import pyplot, ticker

    figure, ax = pyplot.subplots(figsize=(8, 4.6), layout="constrained")
    for shift, run, label in (
        (-0.2, results, f"{allowed_threads()} threads"),
        (0.2, one_thread, "1 thread"),
    ):
        places = [index + shift for index in range(len(run))]
        ranges = [(row.speedup - row.speedups[0], row.speedups[-1] - row.speedup) for row in run]
        options = {"left": 1, "label": label, "xerr": list(zip(*ranges, strict=True))}
        bars = ax.barh(places, [row.speedup - 1 for row in run], 0.4, **options)
        ax.bar_label(bars, [f"{row.speedup:.1f}" for row in run], padding=2, fontsize="small")
    ax.set_yticks(
        range(len(results)), [f"{row.typical.name} ({row.typical.best.name})" for row in results]
    )
    ax.set(xscale="log", xlim=(0.1, 32), xlabel="Speed-up on NumPy over the fastest peer")
    ax.set_xticks([0.25, 0.5, 1, 2, 4, 8, 16])
    ax.xaxis.set(major_formatter="{x:g}x", minor_locator=ticker.NullLocator())
    ax.axvline(1, color="k", linewidth=0.8)
    ax.invert_yaxis()
    ax.legend(loc="upper left")
    with pyplot.rc_context({"svg.hashsalt": "xdsp"}):
        figure.savefig(DOCS / "images" / "speedups.svg", metadata={"Date": None})
