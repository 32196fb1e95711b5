"""Filters drawn at random from what people design, and their exact outputs."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

import xdsp

from . import exact
from .checks import error

FAMILIES = ("butter", "cheby1", "cheby2", "ellip", "bessel")
BANDS = ("lowpass", "highpass", "bandpass", "bandstop")


class Drawn(NamedTuple):
    name: str
    #: `(sos,)` or `(b, a)`.
    coefficients: tuple

    def _call(self, library, names, x, dtype, **options):
        function = getattr(library, names[len(self.coefficients) - 1])
        return function(*(np.asarray(p, dtype) for p in self.coefficients), x, **options)

    def ours(self, x, **options):
        return self._call(xdsp, ("sosfilt", "lfilter"), x, float, **options)

    def scipys(self, x, dtype=float, **options):
        return self._call(scipy.signal, ("sosfilt", "lfilter"), x.astype(dtype), dtype, **options)

    def exact(self, x):
        return exact.recursion(self.coefficients, x)

    def ours_both_ways(self, x):
        return self._call(xdsp, ("sosfiltfilt", "filtfilt"), x, float)

    def _both_ways(self, x, one_way):
        *_, last = self.coefficients
        if last.ndim == 2:
            pad = 3 * (2 * len(last) + 1 - min((last[:, 2] == 0).sum(), (last[:, 5] == 0).sum()))
        else:
            pad = 3 * max(map(len, self.coefficients))
        x = np.pad(x.astype(float), pad, "reflect", reflect_type="odd")
        return one_way(one_way(x)[::-1])[::-1][pad:-pad]

    def exact_both_ways(self, x):
        return self._both_ways(x, partial(exact.from_steady_state, self.coefficients))

    def scipys_both_ways(self, x):
        """With the steady state from its formula, which loses fewer digits than a solver."""

        def one_way(x):
            level = x[0]
            for stage in exact.stages_of(self.coefficients):
                b, a = (np.pad(p, (0, max(map(len, stage)) - len(p))) for p in stage)
                gain = b.sum() / a.sum()
                steady = np.cumsum((b - gain * a)[::-1])[::-1][1:] / a[0]
                x, level = scipy.signal.lfilter(b, a, x, zi=steady * level)[0], level * gain
            return x

        return self._both_ways(x, one_way)

    def rest(self):
        *_, last = self.coefficients
        return np.zeros(
            (len(last), 2) if np.ndim(last) == 2 else max(map(len, self.coefficients)) - 1
        )


def bound(dtype, scipys, reference):
    """The documented error for host coefficients."""
    return 2e-6 if dtype == np.float32 else max(1e-13, 10 * error(scipys, reference))


def _design(rng, most, output):
    family, band, order = rng.choice(FAMILIES), rng.choice(BANDS), int(rng.integers(1, most + 1))
    edges = np.exp(rng.uniform(np.log(1e-3), np.log(0.99), 2))
    edges = np.sort(np.where(rng.random(2) < 0.4, rng.uniform(1e-3, 0.99, 2), edges))
    edges = edges if band.startswith("band") else rng.choice(edges)
    ripples = {"rp": rng.choice([0.01, 0.1, 1, 3]), "rs": rng.choice([30, 60, 100])}
    made = scipy.signal.iirfilter(order, edges, btype=band, ftype=family, output=output, **ripples)
    return f"{family} {order} {band} {np.round(edges, 4)}", made


def sections(rng):
    name, sos = _design(rng, 24, "sos")
    return Drawn(name, (sos,))


def polynomials(rng):
    name, (b, a) = _design(rng, 10, "ba")
    change, count = rng.integers(5), int(rng.choice([1, 7, 8, 9, 41, 300]))
    if change == 1:
        b, a = (np.pad(p, (0, count * rng.integers(2))) for p in (b, a))
    elif change == 2:
        b = np.pad(b, (count, 0))
    elif change == 3:
        b = np.convolve(b, scipy.signal.firwin(count, rng.uniform(0.1, 0.9)))
    elif change == 4:
        b, a = 3 * b, 3 * a
    kind = ("as designed", "padded", "delayed", "times an FIR", "scaled")[change]
    return Drawn(f"{name}, {kind} {count}", (b, a))


def predictors(rng):
    """Linear prediction of a few resonances in noise, as of speech or music."""
    order, time = int(rng.integers(2, 65)), np.arange(1024)
    tones = np.cos(np.outer(rng.uniform(0.01, 2, rng.integers(1, 12)), time)).sum(axis=0)
    x = (tones + 10 ** rng.uniform(-4, 0) * rng.standard_normal(1024)) * np.hanning(1024)
    r = np.correlate(x, x, "full")[1023 : 1024 + order]
    a = np.append(1, -scipy.linalg.solve_toeplitz(r[:-1], r[1:]))
    return Drawn(f"predictor {order}", (np.ones(1), a))


def coinciding(rng):
    """Poles that are repeated, and some that zeros cancel."""
    times, pole = int(rng.integers(2, 6)), rng.uniform(0.3, 0.99) * np.exp(1j * rng.uniform(0, 3))
    poles = [pole, pole.conjugate()] if rng.integers(2) else [abs(pole)]
    zeros = [*poles * int(rng.integers(times + 1)), rng.uniform(-1, 1)]
    return Drawn(f"{times} poles at {pole:.3f}", (np.poly(zeros).real, np.poly(poles * times).real))


KINDS = (sections, polynomials, predictors, coinciding)


def drawn(kind, seed, x):
    """A filter that SciPy runs to 1e-6 on `x` in float64."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    while True:
        with np.errstate(all="ignore"):
            candidate = kind(rng)
            scipys = candidate.scipys(x)
            if 1e-30 < abs(scipys).max() < 1e30 and error(scipys, candidate.exact(x)) <= 1e-6:
                return candidate
