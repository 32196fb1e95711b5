"""What it gains to keep a piece's temporaries mapped. Only a fresh process can show that."""

import subprocess
import sys
from statistics import median

_TIMED = """
import timeit, numpy, xdsp, xdsp_backends.numpy_.adapter as adapter
if {without}:
    adapter.keep_temporaries_mapped = lambda: None
x = numpy.random.default_rng(0).standard_normal((40, 480_000), "f4")
sos = xdsp.butter(8, 0.2, output="sos")
print(numpy.median(timeit.repeat(lambda: xdsp.sosfilt(sos, x), number=1, repeat=10)))
"""


def seconds(without: bool) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _TIMED.format(without=without)]))


if __name__ == "__main__":
    kept, paged = map(
        median, zip(*[(seconds(False), seconds(True)) for _ in range(5)], strict=True)
    )
    print(
        f"sosfilt: {kept * 1e3:.0f} ms, and {paged / kept:.1f} times that without the freed block"
    )
