"""What it gains to keep a piece's temporaries mapped. Only a fresh process can show that."""

import subprocess
import sys

_TIMED = """
import timeit, numpy, xdsp, xdsp_backends.numpy_.adapter as adapter
if {without}:
    adapter.keep_temporaries_mapped = lambda: None
x = numpy.random.default_rng(0).standard_normal((8, 480_000), "f4")
print(min(timeit.repeat(lambda: xdsp.welch(x, nperseg=1024), number=1, repeat=30)))
"""


def seconds(without: bool) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _TIMED.format(without=without)]))


if __name__ == "__main__":
    kept, paged = map(min, zip(*[(seconds(False), seconds(True)) for _ in range(5)], strict=True))
    print(f"welch: {kept * 1e3:.1f} ms, and {paged / kept:.2f} times that without the freed block")
