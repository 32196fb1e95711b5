"""Find the settings of a parametric equaliser that make one sound match another."""

import jax
import jax.numpy as jnp
import numpy as np

import xdsp

FS, STEPS = 16000, 400
KINDS = ("lowshelf", "peaking", "highshelf")
# For each band: the frequency in hertz, Q, and the gain in decibels.
TRUE = np.array([[300, 0.7, 6], [1500, 2.0, -8], [5000, 0.7, 4]])
START = np.array([[200, 1.0, 0], [1000, 1.0, 0], [4000, 1.0, 0]])


def to_knobs(bands: np.ndarray) -> jax.Array:
    """Scales on which one step size suits all, and no frequency or Q can turn negative."""
    return jnp.stack([np.log(bands[:, 0]), np.log(bands[:, 1]), bands[:, 2] / 10], axis=-1)


def to_bands(knobs: jax.Array) -> jax.Array:
    return jnp.stack([jnp.exp(knobs[:, 0]), jnp.exp(knobs[:, 1]), knobs[:, 2] * 10], axis=-1)


def equalise(bands: jax.Array, x: jax.Array) -> jax.Array:
    sections = [
        xdsp.biquad(kind, f0, Q, gain_db=gain, fs=FS)
        for kind, (f0, Q, gain) in zip(KINDS, bands, strict=True)
    ]
    return xdsp.sosfilt(jnp.concatenate(sections), x)


def levels(x: jax.Array) -> jax.Array:
    return jnp.log(xdsp.welch(x, nperseg=512, detrend=False)[1])


def loss(knobs: jax.Array, x: jax.Array, target: jax.Array) -> jax.Array:
    return jnp.mean((levels(equalise(to_bands(knobs), x)) - target) ** 2)


def main() -> np.ndarray:
    x = jax.random.normal(jax.random.key(0), (FS,))
    target, slopes = levels(equalise(jnp.asarray(TRUE), x)), jax.jit(jax.grad(loss))
    knobs, speed = to_knobs(START), 0.0
    for _ in range(STEPS):
        speed = 0.95 * speed - 0.1 * slopes(knobs, x, target)
        knobs += speed
    bands = np.asarray(to_bands(knobs))
    for kind, (f0, Q, gain) in zip(KINDS, bands, strict=True):
        print(f"{kind:>9}: {f0:6.0f} Hz, Q {Q:.2f}, {gain:+.1f} dB")
    return bands


if __name__ == "__main__":
    main()
