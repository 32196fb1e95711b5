"""The pictures of the performance page."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors, pyplot, ticker

from .harness import Runs
from .sizes import DTYPES, LENGTHS

_IMAGES = Path(__file__).parents[1] / "docs" / "images"


def draw_speedups(runs: dict[str, list[Runs]]) -> None:
    """Bars with their ranges. `runs` has the rows for each number of threads."""
    figure, ax = pyplot.subplots(figsize=(8, 4.6), layout="constrained")
    for shift, (label, rows) in zip((-0.2, 0.2), runs.items(), strict=True):
        places = [index + shift for index in range(len(rows))]
        ranges = [(row.speedup - row.speedups[0], row.speedups[-1] - row.speedup) for row in rows]
        options = {"left": 1, "label": label, "xerr": list(zip(*ranges, strict=True))}
        bars = ax.barh(places, [row.speedup - 1 for row in rows], 0.4, **options)
        ax.bar_label(bars, [f"{row.speedup:.1f}" for row in rows], padding=2, fontsize="small")
    ax.set_yticks(range(len(rows)), [f"{r.typical.name} ({r.typical.best.name})" for r in rows])
    ax.set(xscale="log", xlim=(0.15, 48), xlabel="Speed-up on NumPy over the fastest peer")
    ax.set_xticks([0.25, 0.5, 1, 2, 4, 8, 16, 32])
    ax.xaxis.set(major_formatter="{x:g}x", minor_locator=ticker.NullLocator())
    ax.axvline(1, color="k", linewidth=0.8)
    ax.invert_yaxis()
    ax.legend(loc="upper left")
    with pyplot.rc_context({"svg.hashsalt": "xdsp"}):
        figure.savefig(_IMAGES / "speedups.svg", metadata={"Date": None})


def draw_sizes(titles: list[str], speedups: dict[str, Any]) -> None:
    """`speedups` has an array (functions, lengths, dtypes) for each number of threads."""
    panels = [
        (f"{dtype}, {threads}", table[..., k])
        for threads, table in speedups.items()
        for k, dtype in enumerate(DTYPES)
    ]
    size = 10.5, 0.19 * len(titles) + 1.5
    figure, axes = pyplot.subplots(1, len(panels), sharey=True, figsize=size, layout="constrained")
    labels = [f"{n:,}".replace(",000,000", "M").replace(",000", "k") for n in LENGTHS]
    for ax, (title, table) in zip(axes, panels, strict=True):
        image = ax.imshow(table, "RdBu", colors.LogNorm(1 / 6, 6), aspect="auto")
        for row, column in np.argwhere(np.isfinite(table)):
            value = table[row, column]
            text, colour = f"{value:.{int(value < 9.95)}f}", "k" if 0.35 < value < 2.9 else "w"
            ax.text(column, row, text, color=colour, ha="center", va="center", fontsize=7.5)
        ax.set_xticks(range(len(LENGTHS)), labels)
        ax.tick_params(top=True, labeltop=True, left=False, labelsize=8)
        ax.set_title(title, fontsize=10)
    axes[0].set_yticks(range(len(titles)), [title.replace("`", "") for title in titles])
    bar = figure.colorbar(image, ax=axes, location="top", aspect=60, shrink=0.6, pad=0.005)
    bar.set_ticks([0.25, 0.5, 1, 2, 4], labels=["1/4", "1/2", "1", "2", "4"])
    bar.minorticks_off()
    bar.set_label("Speed-up over SciPy, by the number of samples. Red is slower.")
    figure.savefig(_IMAGES / "sizes.png", dpi=100)
