"""Write the table of SciPy's names into the page on moving from SciPy."""

import inspect
import re
from pathlib import Path

import scipy.fft
import scipy.signal

import xdsp

PAGE = Path(__file__).with_name("from-scipy.md")
_TABLE = re.compile(r"^\| SciPy \|.*?(?=\n\n|\n\Z)", re.M | re.S)

# Whether a name runs on the device, under jit and under grad, where that is not all three.
_LIMITED = {
    "find_peaks": ("yes", "with `size=`", "its properties"),
    **dict.fromkeys(("argrelextrema", "argrelmax", "argrelmin"), ("yes", "with `size=`", "")),
    **dict.fromkeys(("check_COLA", "check_NOLA"), ("yes", "yes", "")),
    **dict.fromkeys(("next_fast_len", "prev_fast_len"), ("", "as a constant", "")),
    **dict.fromkeys(("get_workers", "set_workers"), ("", "", "")),
}
_PLACED = ("result placed there", "as a constant", "")
_CONSTANTS = ("correlation_lags", "get_window", "savgol_coeffs", "unit_impulse", "windows")


def _cells(name: str) -> tuple[str, ...]:
    if name not in xdsp.__all__:
        return "no", "", "", ""
    value = getattr(xdsp, name)
    is_class = inspect.isclass(value)
    if is_class and value.__module__.startswith("scipy"):
        return "SciPy's own", "", "", ""
    is_ours = is_class or inspect.isfunction(value)
    abilities = _LIMITED.get(name, ("yes",) * 3) if is_ours and name not in _CONSTANTS else _PLACED
    return "yes" if is_ours else "SciPy's own", *abilities


def table() -> str:
    """A row for each module and each set of abilities."""
    groups: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for module in (scipy.signal, scipy.fft):
        for name in sorted(module.__all__, key=str.lower):
            groups.setdefault((module.__name__, _cells(name)), []).append(f"`{name}`")
    rows = ["| SciPy | Names | In xdsp | On the device | `jit` | `grad` |", "|---" * 6 + "|"]
    for (module, cells), names in sorted(
        groups.items(), key=lambda group: group[0][1], reverse=True
    ):
        rows.append(f"| `{module}` | {', '.join(names)} | {' | '.join(cells)} |")
    return "\n".join(rows)


if __name__ == "__main__":
    PAGE.write_text(_TABLE.sub(lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
