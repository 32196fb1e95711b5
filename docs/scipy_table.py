"""Write the table of SciPy's names into the page on moving from SciPy."""

import inspect
import re
from pathlib import Path

import scipy.fft
import scipy.signal

import xdsp

PAGE = Path(__file__).with_name("from-scipy.md")
_TABLE = re.compile(r"^\| Names \|.*?(?=\n\n|\n\Z)", re.M | re.S)

# Whether a name is there, and runs on a device, under jit and under grad.
_EVERYWHERE, _MISSING = ("yes", "yes", "yes", "yes"), ("no", "no", "no", "no")
_CONSTANT = "yes", "made on the host", "as a constant", "no"
_ON_THE_HOST = "yes", "no", "no", "no"
_LIMITED = {
    "find_peaks": ("yes", "yes", "with `size=`", "its properties"),
    **dict.fromkeys(
        ("argrelextrema", "argrelmax", "argrelmin"), ("yes", "yes", "with `size=`", "no")
    ),
    **dict.fromkeys(("check_COLA", "check_NOLA"), ("yes", "yes", "yes", "no")),
    **dict.fromkeys(("correlation_lags", "get_window", "savgol_coeffs", "unit_impulse"), _CONSTANT),
    **dict.fromkeys(("next_fast_len", "prev_fast_len"), _CONSTANT),
    **dict.fromkeys(("get_workers", "set_workers"), _ON_THE_HOST),
}


def _cells(name: str) -> tuple[str, ...]:
    if name not in xdsp.__all__:
        return _MISSING
    value = getattr(xdsp, name)
    if inspect.isclass(value):
        return _ON_THE_HOST if value.__module__.startswith("scipy") else _EVERYWHERE
    return _LIMITED.get(name, _EVERYWHERE) if inspect.isfunction(value) else _CONSTANT


def table() -> str:
    """A row for each set of abilities. The two largest are described, and the others listed."""
    groups: dict[tuple[str, ...], list[str]] = {_EVERYWHERE: []}
    for name in sorted({*scipy.signal.__all__, *scipy.fft.__all__}, key=str.lower):
        groups.setdefault(_cells(name), []).append(name)
    texts = {cells: ", ".join(f"`{name}`" for name in names) for cells, names in groups.items()}
    texts[_EVERYWHERE] = (
        "**All that are not below:** the FFTs, filters, convolutions, rates, spectra and responses,"
        " and designs such as `butter`, `cheby1`, `ellip` and `firwin`"
    )
    ours = ", ".join(f"`{name}`" for name in groups[_CONSTANT] if name in _LIMITED)
    texts[_CONSTANT] = (
        f"[SciPy's own](reference/from-scipy.md) windows, conversions and designs, such as `remez` "
        f"and `iirdesign`; {ours}"
    )
    rows = ["| Names | In xdsp | On a GPU | Under `jit` | Under `grad` |", "|---" * 5 + "|"]
    order = sorted(groups, key=lambda cells: (-cells.count("yes"), cells.count("no"), cells))
    return "\n".join([*rows, *(f"| {texts[cells]} | {' | '.join(cells)} |" for cells in order)])


if __name__ == "__main__":
    PAGE.write_text(_TABLE.sub(lambda _: table(), PAGE.read_text("utf-8")), "utf-8")
