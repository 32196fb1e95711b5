"""Recover the cut-off of a filter from its output, by gradient descent through the filter."""

import jax
import jax.numpy as jnp

import xdsp

FS = 16000
TRUE_CUTOFF = 1200.0
STEPS = 60


def lowpass(cutoff: jax.Array, x: jax.Array) -> jax.Array:
    return xdsp.sosfilt(xdsp.butter(4, cutoff, output="sos", fs=FS), x)


def loss(log_cutoff: jax.Array, x: jax.Array, target: jax.Array) -> jax.Array:
    """The relative squared error. On a log scale, one step size suits every cut-off."""
    return jnp.mean((lowpass(jnp.exp(log_cutoff), x) - target) ** 2) / jnp.mean(target**2)


def main() -> float:
    x = jax.random.normal(jax.random.key(0), (FS,))
    target = xdsp.sosfilt(xdsp.butter(4, TRUE_CUTOFF, output="sos", fs=FS), x)
    slope = jax.jit(jax.grad(loss))
    log_cutoff = jnp.log(jnp.float32(4000))
    for step in range(STEPS + 1):
        if step % 10 == 0:
            print(f"step {step:2}: {jnp.exp(log_cutoff):7.1f} Hz (true: {TRUE_CUTOFF} Hz)")
        log_cutoff -= 0.05 * slope(log_cutoff, x, target)
    return float(jnp.exp(log_cutoff))


if __name__ == "__main__":
    main()
