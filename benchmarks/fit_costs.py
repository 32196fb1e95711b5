"""Fit the constants of the convolution cost model to this machine.

Prints them beside the ones in use, in xdsp/_kernels/fir.py, and what its choices lose.
"""

from math import log2

import numpy as np

from xdsp._kernels import fir
from xdsp._kernels.banded import Geometry
from xdsp_backends import HOST, Extended

from .harness import best_times

X = np.random.default_rng(0).standard_normal((8, 480_000), np.float32)


def seconds(shape: Geometry) -> float:
    plan, job = fir.build(HOST, X[0, : shape.taps], shape), fir.Job(X.dtype, True)
    return best_times([lambda: fir.apply(HOST, Extended(X), plan, job, X.shape[1])], 4)[0]


def main() -> None:
    taps = np.array([15, 31, 63, 127, 191, 255, 383, 511])
    direct = np.array([seconds(fir.layout(HOST, int(m))) for m in taps])
    unit, fixed = np.polyfit(taps, direct, 1, w=1 / direct)
    sizes = 2 ** np.arange(8, 19)
    per_point = np.array([seconds(fir.blockwise(int(n) // 8 + 1, 0, int(n))) for n in sizes])
    per_point *= X.shape[1] / (-(-X.shape[1] // (sizes * 7 // 8)) * sizes) / unit
    stages = [log2(n) + 2 * max(log2(n / fir._CACHED_FFT), 0) for n in sizes]
    stage, overhead = np.polyfit(stages, per_point, 1, w=1 / per_point)
    print(f"_BANDED_OVERHEAD {fixed / unit:6.1f} (in use: {fir._BANDED_OVERHEAD})")
    print(f"_FFT_STAGE       {stage:6.1f} (in use: {fir._FFT_STAGE})")
    print(f"_FFT_OVERHEAD    {overhead:6.1f} (in use: {fir._FFT_OVERHEAD})")
    print(
        "per point, by FFT length:",
        dict(zip(sizes.tolist(), per_point.round().tolist(), strict=True)),
    )
    for m, banded in zip(taps.tolist(), direct, strict=True):
        times = banded, seconds(fir.layout(HOST, m, method="fft", length=X.shape[1]))
        chosen = times[fir.layout(HOST, m, method="auto", length=X.shape[1]).spectral]
        print(f"{m:4} taps: the choice takes {chosen / min(times):.2f} times the better one")


if __name__ == "__main__":
    main()
