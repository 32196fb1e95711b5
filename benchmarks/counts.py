"""Count what calls ask of a GPU, on the simulator and on PyTorch's meta device."""

import argparse
from pathlib import Path

from tests.simulator import costs

_PAGE = Path(__file__).parents[1] / "docs" / "gpus.md"
_MARK = "<!-- The rest is written by make bench-counts EXTRAS=torch,sim ARGS=--write. -->\n"


def _cell(cost: costs.Cost) -> str:
    return f"{cost.traffic:.1f}, {cost.launches}, {cost.extra / 1e6:.0f} MB"


def table() -> str:
    lines = ["| Call | xdsp on CuPy | cupyx | xdsp on PyTorch |", "|---|---|---|---|"]
    for name, case in costs.CASES.items():
        ours, peer = costs.on_cupy(case.ours, *case.input), case.peer and costs.of_cupyx(case)
        cells = (
            _cell(ours),
            _cell(peer) if peer else "",
            _cell(costs.on_meta(case.ours, *case.input)),
        )
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.counts", description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the table in docs/gpus.md")
    is_written, counts = parser.parse_args().write, table()
    print(counts)
    if is_written:
        _PAGE.write_text(
            f"{_PAGE.read_text('utf-8').partition(_MARK)[0]}{_MARK}\n{counts}", "utf-8"
        )
