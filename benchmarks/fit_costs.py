"""Fit the constants of the convolution cost model to this machine.

Prints them beside the ones in use, in xdsp/_kernels/, and what its choices lose.
"""

from math import log2

import numpy as np

from xdsp._core.running import Numerics
from xdsp._kernels import fir
from xdsp._kernels.fir import overlap_save
from xdsp._kernels.fir.banded import Banded
from xdsp._kernels.fir.fir_sum import FirSum
from xdsp._kernels.fir.overlap_save import OverlapSave
from xdsp_backends import HOST, Padded

from .harness import median_times

X = np.random.default_rng(0).standard_normal((8, 480_000), np.float32)


def seconds(shape: Banded | OverlapSave) -> float:
    plan, numerics = fir.build(HOST, X[0, : shape.sum.taps], shape), Numerics(X.dtype, True)
    return median_times([lambda: fir.apply(HOST, Padded(X), plan, numerics, range(X.shape[1]))], 4)[
        0
    ]


def layout(taps: int, method: fir.Method) -> Banded | OverlapSave:
    return fir.choose(HOST, FirSum(taps), method, X.shape[1])


def main() -> None:
    taps = np.array([15, 31, 63, 127, 191, 255, 383, 511])
    direct = np.array([seconds(layout(int(m), "direct")) for m in taps])
    unit, fixed = np.polyfit(taps, direct, 1, w=1 / direct)
    sizes = 2 ** np.arange(8, 19)
    shapes = [overlap_save.with_points(FirSum(n // 8 + 1), n) for n in sizes.tolist()]
    per_point = np.array([seconds(shape) for shape in shapes])
    per_point *= X.shape[1] / (-(-X.shape[1] // (sizes * 7 // 8)) * sizes) / unit
    stages = [log2(n) + 2 * max(log2(n / overlap_save._CACHED_FFT), 0) for n in sizes]
    stage, overhead = np.polyfit(stages, per_point, 1, w=1 / per_point)
    print(f"_BANDED_OVERHEAD {fixed / unit:6.1f} (in use: {fir.banded_cost(0)})")
    print(f"_FFT_STAGE       {stage:6.1f} (in use: {overlap_save._FFT_STAGE})")
    print(f"_FFT_OVERHEAD    {overhead:6.1f} (in use: {overlap_save._FFT_OVERHEAD})")
    print(
        "per point, by FFT length:",
        dict(zip(sizes.tolist(), per_point.round().tolist(), strict=True)),
    )
    for m, banded in zip(taps.tolist(), direct, strict=True):
        times = banded, seconds(layout(m, "fft"))
        chosen = times[isinstance(layout(m, "auto"), OverlapSave)]
        print(f"{m:4} taps: the choice takes {chosen / min(times):.2f} times the better one")


if __name__ == "__main__":
    main()
