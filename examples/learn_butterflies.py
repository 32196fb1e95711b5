"""Learn a Hadamard transform and a DFT as networks of butterflies, from a random start.

python examples/learn_butterflies.py
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

import xdsp

STAGES, STEPS = 4, 1500
N = 2**STAGES


def random_network(dtype: type, seed: int):
    """Each block is a random rotation or unitary matrix, so that no stage shrinks the signal."""
    re, im = np.random.default_rng(seed).standard_normal((2, STAGES, N // 2, 2, 2))
    blocks = np.linalg.qr(re + 1j * im if dtype is np.complex64 else re).Q
    return xdsp.butterfly_network(jnp.asarray(blocks, dtype))


def fit(network, target: np.ndarray):
    """The network, and its distance from the unitary `target`, after descent with momentum."""

    def loss(network):
        return jnp.sum(abs(network.dense() - target) ** 2) / N

    def step(carry, _):
        network, velocity = carry
        # For a complex parameter, the way uphill is the conjugate of JAX's gradient.
        slope = jax.tree.map(jnp.conj, jax.grad(loss)(network))
        velocity = jax.tree.map(lambda v, g: 0.9 * v - 0.2 * g, velocity, slope)
        return (jax.tree.map(jnp.add, network, velocity), velocity), None

    start = network, jax.tree.map(jnp.zeros_like, network)
    network, _ = jax.lax.scan(step, start, length=STEPS)[0]
    return network, float(loss(network)) ** 0.5


def main() -> dict[str, float]:
    # A network has no permutation, so it learns the DFT with its columns in bit-reversed order.
    reversal = xdsp.butterflies(N).permutation
    targets = {
        "Hadamard": (np.float32, scipy.linalg.hadamard(N) / N**0.5),
        "DFT": (np.complex64, xdsp.dft_matrix(N, norm="ortho") @ reversal),
    }
    errors = {}
    for name, (dtype, target) in targets.items():
        for seed in range(20):  # some starts end in a local minimum
            errors[name] = fit(random_network(dtype, seed), target)[1]
            if errors[name] < 1e-4:
                break
        print(f"{name}: a relative error of {errors[name]:.0e}, from start {seed + 1}")
    return errors


if __name__ == "__main__":
    main()
