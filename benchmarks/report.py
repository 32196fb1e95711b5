"""Results as text, as the performance page, and as a chart."""

import platform
import re
from collections.abc import Iterable
from importlib.metadata import version
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from statistics import geometric_mean, median

from xdsp_backends.numpy_.threads import allowed_threads

from .harness import Result, Timing, machine_rates
from .programs import Timed
from .sizes import LENGTHS, Cell, Measured, Row

DOCS = Path(__file__).parents[1] / "docs"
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
# Within this factor of the peer, a row is neither a win nor a loss.
_LEVEL = 1.1
_COLUMNS = "Case", "Backend", "xdsp", "Peers", "Speed-up", "One thread", "Limit"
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


def line(result: Result) -> str:
    name = f"{result.name} [{result.backend}]"
    return f"{name:<58}{result.speedup:6.2f}x  xdsp {_ours(result)}; {_peers(result)}"


def _ratio(speedup: float) -> str:
    text = f"{speedup:.2f}x" if speedup < 2 else f"{speedup:.1f}x"
    return f"**{text}**" if round(speedup, 2) < 1 else text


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


def _summary(results: list[Result]) -> str:
    lines = ["| Kind of work | Wins | Level | Losses | Median | Worst row |", "|---" * 6 + "|"]
    for group, grouped in groupby(results, lambda result: result.group):
        rows = sorted(grouped, key=lambda row: row.speedup)
        wins = sum(row.speedup > _LEVEL for row in rows)
        losses = sum(row.speedup < 1 / _LEVEL for row in rows)
        anchor = "-".join(re.findall(r"\w+", group.lower()))
        worst = f"{_ratio(rows[0].speedup)}: {rows[0].name}, on {rows[0].backend.split()[0]}"
        middle = _ratio(median(row.speedup for row in rows))
        cells = f"[{group}](#{anchor})", wins, len(rows) - wins - losses, losses, middle, worst
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def _write_section(name: str, lines: list[str]) -> None:
    """Replace what lies between the two comments of that name on the performance page."""
    page = DOCS / "performance.md"
    before, _, rest = page.read_text("utf-8").partition(f"<!-- {name} -->")
    _, end, after = rest.partition(f"<!-- end of {name} -->")
    page.write_text("\n".join([f"{before}<!-- {name} -->\n", *lines, f"\n{end}{after}"]), "utf-8")


def _table(*rows: Iterable[object]) -> list[str]:
    head, *body = [[*map(str, row)] for row in rows]
    return [f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body)]


def program_lines(results: list[Timed]) -> list[str]:
    rows = [
        (
            result.title,
            f"{result.calls:,}",
            duration(median(result.ours)),
            duration(median(result.scipys)),
            _ratio(result.speedup),
            f"{min(result.speedups):.2f} to {max(result.speedups):.2f}",
        )
        for result in results
    ]
    speedups = [result.speedup for result in results]
    return [
        f"The geometric mean is {geometric_mean(speedups):.2f}x, and the worst is "
        f"{min(speedups):.2f}x. Each figure is the median of {len(results[0].ours)} runs.\n",
        *_table(("Program", "Calls", "xdsp", "SciPy", "Speed-up", "Range"), *rows),
    ]


def size_lines(results: list[tuple[Row, Measured]]) -> list[str]:
    def text(cells: list[Cell]) -> str:
        ratios = (
            f"**{cell.speedup:.2f}**"
            if cell.is_too_slow
            else f"{cell.speedup:.{1 + (cell.speedup < 2)}f}"
            for cell in cells
        )
        return ", ".join(ratios) + _DELEGATED * any(cell.is_delegated for cell in cells)

    cells = [cell for _, row in results for pair in row for cell in pair]
    rows = [
        (row.title, *map(text, found), *[""] * (len(LENGTHS) - len(found)))
        for row, found in results
    ]
    return [
        f"Of {len(cells)} cases, {sum(cell.is_too_slow for cell in cells)} are in bold. The median "
        f"speed-up is {median(cell.speedup for cell in cells):.2f}x.\n",
        *_table(("Function", *(f"{length:,}" for length in LENGTHS)), *rows),
    ]


def write_programs(results: list[Timed]) -> None:
    _write_section("programs", program_lines(results))


def write_sizes(results: list[tuple[Row, Measured]]) -> None:
    _write_section("sizes", size_lines(results))


def write_cases(results: list[Result], one_thread: list[Result]) -> None:
    single = {(result.name, result.backend): result for result in one_thread}

    def cells(row: Result) -> list[str]:
        alone, has_limit = single[row.name, row.backend], row.limit_seconds > 1e-4
        return [
            row.name + _DELEGATED * row.is_delegated,
            row.backend.split()[0],
            _ours(row),
            _peers(row).replace("[", "\\["),
            _ratio(row.speedup),
            f"{duration(alone.ours.seconds)}, {_ratio(alone.speedup)}",
            f"{row.ours.seconds / row.limit_seconds:.0f}x" if has_limit else "",
        ]

    lines, head = [_summary(results)], _COLUMNS
    for group, rows in groupby(results, lambda result: result.group):
        lines += [f"\n### {group}\n", *_table(head, *map(cells, rows))]
    _write_section("machine", [machine()])
    _write_section("cases", lines)
    _write_chart(
        *(
            [r for r in run if r.backend == "NumPy" and r.name in _CHARTED]
            for run in (results, one_thread)
        )
    )


def _write_chart(results: list[Result], one_thread: list[Result]) -> None:
    from matplotlib import pyplot, ticker

    figure, ax = pyplot.subplots(figsize=(8, 4.6), layout="constrained")
    for shift, run, label in (
        (-0.2, results, f"{allowed_threads()} threads"),
        (0.2, one_thread, "1 thread"),
    ):
        places = [index + shift for index in range(len(run))]
        bars = ax.barh(places, [row.speedup - 1 for row in run], 0.4, left=1, label=label)
        ax.bar_label(bars, [f"{row.speedup:.1f}" for row in run], padding=2, fontsize="small")
    ax.set_yticks(range(len(results)), [f"{row.name} ({row.best.name})" for row in results])
    ax.set(xscale="log", xlim=(0.06, 16), xlabel="Speed-up on NumPy over the fastest peer")
    ax.set_xticks([0.1, 0.25, 0.5, 1, 2, 4, 8])
    ax.xaxis.set(major_formatter="{x:g}x", minor_locator=ticker.NullLocator())
    ax.axvline(1, color="k", linewidth=0.8)
    ax.invert_yaxis()
    ax.legend(loc="upper left")
    with pyplot.rc_context({"svg.hashsalt": "xdsp"}):
        figure.savefig(DOCS / "images" / "speedups.svg", metadata={"Date": None})
