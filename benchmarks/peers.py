"""Peers from optional libraries. One that is not installed is left out."""

from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from xdsp_backends.numpy_.threads import allowed_threads

from .harness import Call


def installed(library: str, **peers: Call) -> dict[str, Call]:
    found = find_spec(library) is not None
    return {name.replace("__", "."): peer for name, peer in peers.items()} if found else {}


def fftw() -> Call:
    """Planned by measurement, once, into a buffer that is reused."""
    plans = {}

    def transform(x: Any) -> Any:
        import pyfftw.builders

        if x.shape not in plans:
            plans[x.shape] = pyfftw.builders.fft(x.copy(), threads=allowed_threads())
        return plans[x.shape](x)

    return transform


def torch_fft(x: Any) -> Any:
    import torch

    return torch.fft.fft(torch.from_numpy(x)).numpy()


def torch_stft(x: Any) -> Any:
    import torch

    window = torch.hann_window(1024) / 512
    padded = torch.nn.functional.pad(torch.from_numpy(x), (512, 512 + -x.shape[-1] % 512))
    return torch.stft(padded, 1024, 512, window=window, center=False, return_complex=True).numpy()


def finufft_dtft(x: Any, w: Any) -> Any:
    import finufft

    return finufft.nufft1d2(w, x.astype(complex), eps=1e-9) * np.exp(-1j * w * (len(x) // 2))


def soxr_hq(x: Any, fs_in: float, fs_out: float) -> Any:
    """Channel by channel, which is faster for soxr than interleaving them."""
    import soxr

    return [soxr.resample(row, fs_in, fs_out, "HQ") for row in x]


def jax_convolve(x: Any, h: Any) -> Any:
    import jax

    return jax.vmap(lambda row: jax.numpy.convolve(row, h, precision="highest"))(x)


def jax_fftconvolve(x: Any, h: Any) -> Any:
    import jax.scipy.signal

    return jax.vmap(lambda row: jax.scipy.signal.fftconvolve(row, h))(x)


def jax_signal(name: str, **options: Any) -> Call:
    def call(x: Any) -> Any:
        import jax.scipy.signal

        return getattr(jax.scipy.signal, name)(x, **options)[-1]

    return call


def scan_sosfilt(sos: Any, x: Any) -> Any:
    """The direct form, a sample at a time, with all channels in each step."""
    import jax

    def step(state: Any, sample: Any) -> Any:
        following = []
        for (b0, b1, b2, _, a1, a2), (z0, z1) in zip(
            sos.tolist() if isinstance(sos, np.ndarray) else sos, state, strict=True
        ):
            y = b0 * sample + z0
            following.append((b1 * sample - a1 * y + z1, b2 * sample - a2 * y))
            sample = y
        return following, sample

    rest = jax.numpy.zeros(x.shape[0], x.dtype)
    return jax.lax.scan(step, [(rest, rest)] * len(sos), x.T)[1].T


def torch_centred_stft(x: Any) -> Any:
    import torch

    return torch.stft(
        x, 1024, window=torch.hann_window(1024), pad_mode="constant", return_complex=True
    )


def torch_fir(taps: Any, x: Any) -> Any:
    import torch

    padded = torch.nn.functional.pad(x, (len(taps) - 1, 0))[:, None]
    return torch.conv1d(padded, torch.from_numpy(taps).flip(0)[None, None])[:, 0]


@cache
def _julius(fs_in: int, fs_out: int) -> Any:
    import julius

    return julius.ResampleFrac(fs_in, fs_out)


def julius_resample(x: Any, fs_in: int, fs_out: int) -> Any:
    return _julius(fs_in, fs_out)(x)


def librosa_mels(y: Any, **options: Any) -> Any:
    import librosa

    return librosa.feature.melspectrogram(y=y, **options)


def philtorch_sosfilt(sos: Any, x: Any) -> Any:
    from philtorch.lti import lfilter

    for section in sos.unbind(-2):
        x = lfilter(section[..., :3], section[..., 4:], x)
    return x


def philtorch_varying(sos: Any, x: Any) -> Any:
    """In the form that is the plain difference equation."""
    import torch
    from philtorch.lpv import lfilter

    sos, x = torch.as_tensor(sos), torch.as_tensor(x)
    return lfilter(sos[..., 0, :3], sos[..., 0, 4:], x, form="df1")


def scanned_pole(p: Any, x: Any) -> Any:
    """For (batch, time, channels)."""
    from jax import lax

    rest = 0 * p * x[:, 0]
    return lax.scan(lambda y, u: (p * y + u,) * 2, rest, x.swapaxes(0, 1))[1].swapaxes(0, 1)


def shifted_sums(h: Any, x: Any) -> Any:
    last, n = h.shape[-1] - 1, x.shape[1]
    padded = x.__array_namespace__().pad(x, ((0, 0), (last, 0), (0, 0)))
    return sum(h[:, k] * padded[:, last - k : last - k + n] for k in range(last + 1))


def filtered_noise(b: Any, x: Any) -> Any:
    """For 128 taps and hops of 64."""
    xp, (rows, n) = x.__array_namespace__(), x.shape
    y = xp.fft.irfft(xp.fft.rfft(x.reshape(rows, -1, 64), 192) * xp.fft.rfft(b, 192))
    parts = (y[..., k : k + 64].reshape(rows, n) for k in (0, 64, 128))
    return sum(xp.pad(part, ((0, 0), (64 * k, 0)))[:, :n] for k, part in enumerate(parts))


def gathered_stft(x: Any, n: int) -> Any:
    xp = x.__array_namespace__()
    index = xp.arange(0, x.shape[-1] - n + 1, n // 4)[:, None] + xp.arange(n)
    return xp.fft.rfft(x[:, index] * xp.hanning(n + 1)[:-1] * (2 / n))
