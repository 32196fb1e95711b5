"""Count what calls ask of a GPU, on the simulator, on PyTorch's meta device and in XLA."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from tests.simulator import costs, workloads

_PAGE = Path(__file__).parents[1] / "docs" / "gpus.md"
_MARK = "<!-- The rest is written by make bench-counts EXTRAS=torch,sim ARGS=--write. -->\n"


def _cell(cost: costs.Cost) -> str:
    traffic = f"{cost.traffic:.1f}" if cost.traffic < 100 else f"{cost.traffic:,.0f}"
    return f"{traffic}, {cost.launches}, {cost.extra / 1e6:.0f} MB"


def _table(names: Iterable[str], on_cupy: dict[str, costs.Cost]) -> str:
    lines = ["| Call | xdsp on CuPy | cupyx | xdsp on PyTorch | XLA |", "|---|---|---|---|---|"]
    for name in names:
        case = workloads.ALL[name]
        cells = (
            _cell(on_cupy[name]),
            _cell(costs.of_cupyx(case)) if case.peer else "",
            _cell(costs.on_meta(case.ours, *case.input)),
            f"{costs.on_xla(case.ours, *case.input) / 1e6:.0f} MB",
        )
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def tables() -> str:
    on_cupy = {name: costs.on_cupy(case.ours, *case.input) for name, case in workloads.ALL.items()}
    worst = sorted(on_cupy, key=lambda name: -on_cupy[name].traffic)[:10]
    title = f"The ten of all {len(on_cupy)} calls that have the most traffic on CuPy:"
    return f"{_table(workloads.MAIN, on_cupy)}\n{title}\n\n{_table(worst, on_cupy)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.counts", description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the table in docs/gpus.md")
    is_written, counts = parser.parse_args().write, tables()
    print(counts)
    if is_written:
        _PAGE.write_text(
            f"{_PAGE.read_text('utf-8').partition(_MARK)[0]}{_MARK}\n{counts}", "utf-8"
        )
