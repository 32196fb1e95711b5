"""`dlsim` and `lsim`, beside SciPy and the plain formula in long double."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp._design.from_scipy import CLASSES
from xdsp._kernels.iir.state_space import System
from xdsp._recurrence import choice
from xdsp._recurrence.systems import StepByStep
from xdsp_backends import HOST

from .support.checks import assert_close, error, noise, single
from .support.libraries import Host, Strict, leaves

not_compiled_twice = pytest.mark.not_on("jax-jit")


def plant(states, inputs, outputs, dtype=float):
    A = noise(states, states, dtype=dtype)
    others = (states, inputs), (outputs, states), (outputs, inputs)
    return A * 0.9 / abs(np.linalg.eigvals(A)).max(), *(noise(*s, seed=1) for s in others)


def stepped(system, u, x0=0):
    """The outputs and the states."""
    A, B, C, D, u = (m.astype(np.result_type(m, np.longdouble)) for m in (*system, u))
    states = [x0 + 0 * (A @ B @ u[0])]
    for added in u[:-1] @ B.T:
        states.append(A @ states[-1] + added)
    return np.array(states) @ C.T + u @ D.T, np.array(states)


def companion(b, a):
    """As `tf2ss`, which would take the tiny numerator of a narrow filter for zeros."""
    A, B = np.vstack([-a[1:], np.eye(a.size - 2, a.size - 1)]), np.eye(a.size - 1, 1)
    b = np.pad(b, (a.size - len(b), 0))
    return A, B, (b[1:] - b[0] * a[1:])[None], b[None, :1]


@pytest.fixture(params=["as chosen", "in blocks"])
def either_form(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(choice, "_FEWEST_PRODUCTS", 0)
        monkeypatch.setattr(choice, "_STEPS_FOR_A_STATE", 0)


@pytest.mark.parametrize("shape", [(1, 1, 1), (4, 3, 2), (2, 40, 1), (33, 1, 70), (64, 2, 1)])
@pytest.mark.parametrize("steps", [1, 2, 16, 17, 700])
def test_any_number_of_ports_and_steps(either_form, shape, steps):
    system, u, x0 = plant(*shape), noise(steps, shape[1]), noise(shape[0])
    assert_close(xdsp.dlsim((*system, 0.1), u, x0=x0), scipy.signal.dlsim((*system, 0.1), u, x0=x0))
    for interp in (True, False):
        given = system, u, 0.3 + np.arange(steps) / 500, x0, interp
        assert_close(xdsp.lsim(*given), scipy.signal.lsim(*given), 1e-12)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("place", [Host, np.asarray])
@not_compiled_twice
def test_batches_of_inputs_states_and_systems(xp, either_form, place, dtype):
    A, *others = plant(3, 2, 2, dtype)
    A, u, x0 = A * np.array([1, 0.5])[:, None, None], noise(3, 1, 70, 2), noise(2, 3)
    _, y, x = xp(xdsp.dlsim, (*map(place, (A, *others)), 1), u, x0=x0)
    for i, j in np.ndindex(3, 2):
        assert_close((y[i, j], x[i, j]), stepped((A[j], *others), u[i, 0], x0[j]))


HARD = {
    "a narrow low-pass": companion(*scipy.signal.butter(4, 0.001)),
    "a narrow high-pass": companion(*scipy.signal.butter(8, 0.03, "high")),
    "a narrow band": companion(*scipy.signal.butter(4, [0.1, 0.11], "band")),
    "an elliptic filter": companion(*scipy.signal.ellip(8, 1, 60, 0.05)),
    "an integrator": companion([1.0], np.poly([1])),
    "three integrators": companion([1.0], np.poly([1, 1, 1])),
    "repeated poles": companion([1.0], np.poly([0.95] * 6)),
    "a Jordan block": (0.999 * np.eye(4) + np.eye(4, k=1), *plant(4, 1, 1)[1:]),
    "an oscillator": companion([1.0], np.array([1, -2 * np.cos(0.01), 1])),
    "growth": companion([1.0], np.poly([1.002, 0.5])),
    "physical scales": (
        np.array([[0.99, 1e-9], [-1e6, 0.9]]),
        np.c_[[1e-6, 1e3]],
        *plant(2, 1, 1)[2:],
    ),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("place", [Host, np.asarray])
@pytest.mark.only_on("numpy", "torch", "strict", "jax", "cupy", "cupy-sim")
@pytest.mark.parametrize("either_form", ["in blocks"], indirect=True)
def test_no_worse_than_the_plain_formula(xp, either_form, place, name):
    system, u = HARD[name], noise(4000, 1, dtype="f4").astype(float)
    exact, theirs = stepped(system, u), scipy.signal.dlsim((*system, 1), u)[1:]
    results = xp(xdsp.dlsim, (*map(place, system), 1), u)[1:]
    for ours, plain, right in zip(results, theirs, exact, strict=True):
        assert error(ours, right) <= max(10 * error(plain, right), 1e-13)


@pytest.mark.parametrize("name", HARD)
def test_a_long_float32_input(name):
    """Far longer than the noise that a plan is checked on."""
    system, u = HARD[name], noise(30_000 if name == "growth" else 600_000, 1, dtype="f4")
    plain = StepByStep(System(*(m.T for m in system)))
    rest = np.zeros((1, len(system[0])))
    expected, again = (plain.run(HOST, k * u.astype(float), rest) / k for k in (1, 3))
    y = xdsp.dlsim((*system, 1), u)[1]
    assert y.dtype == np.float32
    assert error(y, expected) <= max(2e-6, 10 * error(again, expected))


def test_a_narrow_filter_without_float64():
    system, u = companion(*scipy.signal.butter(6, 0.02)), noise(3000, 1, dtype="f4")
    assert_close(
        Strict("no_float64")(lambda u: xdsp.dlsim((*system, 1), u)[1:], u), stepped(system, u)
    )


@pytest.mark.parametrize("place", [Host, np.asarray])
@pytest.mark.only_on("numpy", "torch", "jax")
def test_an_unstable_system_is_right_until_it_overflows(xp, either_form, place):
    system, u = companion([1.0], np.poly([3.0, 0.5])), np.pad(noise(900, 1), [(800, 0), (0, 0)])
    y = xp(xdsp.dlsim, (*map(place, system), 1), u)[1]
    assert not y[:801].any()
    assert_close(y[:1100], stepped(system, u[:1100])[0])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@not_compiled_twice
def test_a_nan_propagates_from_its_own_time_on(xp, either_form, bad):
    system, u = plant(3, 2, 2), noise(2, 90, 2)
    u[0, 41, 1] = bad
    for name, rest in (("dlsim", ((*system, 1),)), ("lsim", (system, np.arange(90) / 90))):

        def call(library, u, name=name, rest=rest):
            return getattr(library, name)(rest[0], u, *rest[1:])[1:]

        results = xp(lambda u: call(xdsp, u), u)
        with np.errstate(invalid="ignore"):
            for row in range(2):
                assert_close(tuple(part[row] for part in results), call(scipy.signal, u[row]))


DESCRIPTIONS = [
    ([1.0, 2], [2, 1, 0.5]),
    ([[0, 1.0, 2], [3, 0, 1]], [0, 2, 1, 0.5]),
    ([3.0], [2]),
    ([0.5], [-0.3 + 0.4j, -0.3 - 0.4j], 2),
    ([], [-0.5], 1),
    (-0.5, 1, 2, None),
    plant(3, 1, 1),
]


@pytest.mark.parametrize("parts", DESCRIPTIONS)
@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_every_description_of_a_system(parts):
    u, T = noise(20), np.arange(20) / 8
    for system in ((*parts, 0.25), xdsp.dlti(*parts, dt=0.25), xdsp.dlti(*parts)):
        assert_close(xdsp.dlsim(system, u), scipy.signal.dlsim(system, u))
    for system in (parts, xdsp.lti(*parts)):
        if np.result_type(xdsp.lti(*parts).to_ss().A).kind == "f":  # SciPy's states would be whole
            assert_close(xdsp.lsim(system, u, T), scipy.signal.lsim(system, u, T))


def test_polynomials_on_a_device(xp):
    (b, a), u = map(single, scipy.signal.butter(3, 0.4)), noise(50, dtype="f4")
    assert_close(xp(xdsp.dlsim, (b, a, 1), u)[1][:, 0], scipy.signal.lfilter(b, a, u.astype(float)))


@pytest.mark.parametrize("t", [np.arange(9) / 2, 0.7 + np.cumsum(abs(noise(9))), np.arange(9) / 99])
@not_compiled_twice
def test_an_input_at_other_times(xp, t):
    system, u = (*plant(3, 2, 1), 0.5), noise(9, 2)
    assert_close(xp(lambda u: xdsp.dlsim(system, u, t), u), scipy.signal.dlsim(system, u, t))


@pytest.mark.parametrize("U", [None, 0, np.zeros(9)])
@pytest.mark.parametrize("inputs", [1, 2])
def test_the_free_response(U, inputs):
    given = plant(3, inputs, 2), U, 1 + np.arange(9) / 4, [1, 2, 3]
    assert_close(xdsp.lsim(*given), scipy.signal.lsim(*given))


@pytest.mark.parametrize("place", [Host, np.asarray])
@not_compiled_twice
def test_an_analog_filter_in_physical_units(xp, place):
    """Its coefficients reach 1e22. The reference has the same filter in units of its cut-off."""
    u, T, cutoff = noise(500), np.arange(500) / 48000, 2 * np.pi * 1000
    expected = scipy.signal.lsim(scipy.signal.butter(6, 1, analog=True), u, T * cutoff)[1]
    system = tuple(map(place, scipy.signal.butter(6, cutoff, analog=True)))
    assert_close(xp(xdsp.lsim, system, u, place(T))[1], expected, 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xdsp.dlsim(xdsp.lti([1], [1, 1]), [1]), "use lsim"),
        (lambda: xdsp.lsim(xdsp.dlti([1], [1, 1]), [1], [0]), "use dlsim"),
        (lambda: xdsp.dlsim(([1], [1, 1]), [1]), "system must be"),
        (lambda: xdsp.dlsim(([1, 2, 3], [1, 1], 1), [1]), "no higher degree"),
        (lambda: xdsp.dlsim(([1], [0, 0], 1), [1]), "all zeros"),
        (lambda: xdsp.dlsim((np.eye(2), 1, 1, 1, 1), [1]), "B must have shape"),
        (lambda: xdsp.dlsim((1, 1, 1, 1, 0), [1]), "dt must be positive"),
        (lambda: xdsp.dlsim((1, 1, 1, 1, 1), np.ones((2, 9))), "a column for each input"),
        (lambda: xdsp.dlsim((1, 1, 1, 1, 1), [1], x0=[1, 2]), "x0 must have shape"),
        (lambda: xdsp.dlsim((1, 1, 1, 1, 1), [1, 2], [1, 0]), "t must rise"),
        (lambda: xdsp.dlsim((1, 1, 1, 1, 1), [1, 2], [0, 1e15]), "at most"),
        (lambda: xdsp.lsim((1, 1, 1, 1), [1, 2, 3], [0, 1, 3]), "equally spaced"),
        (lambda: xdsp.lsim((1, 1, 1, 1), [1, 2], [0, 1, 2]), "a row for each"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_gradients_through_the_blocks(require):
    """JAX takes the plain formula for a signal as short as the table's."""
    torch, jax, u = require("torch"), require("jax"), noise(2, 9000, 1)
    given = (*companion(*scipy.signal.butter(6, 0.2)), noise(6), u)

    def loss(*arrays):
        return (xdsp.dlsim((*arrays[:4], 1), arrays[5], x0=arrays[4])[1] ** 2).sum()

    steps = [noise(*a.shape, seed=2) * 1e-9 for a in given]
    moved = ([a + sign * s for a, s in zip(given, steps, strict=True)] for sign in (1, -1))
    expected = np.subtract(*(loss(*arrays) for arrays in moved)) / 2
    tensors = [torch.tensor(a, requires_grad=True) for a in given]
    with jax.enable_x64(True):
        both = (
            jax.jit(jax.grad(loss, range(6)))(*given),
            torch.autograd.grad(loss(*tensors), tensors),
        )
    for slopes in both:
        change = sum((np.asarray(a) * s).sum() for a, s in zip(slopes, steps, strict=True))
        assert change == pytest.approx(expected, rel=1e-5)


def test_the_classes_are_scipys_own_and_load_late():
    assert all(getattr(xdsp, name) is getattr(scipy.signal, name) for name in CLASSES)
    code = "import sys, xdsp; assert 'scipy.signal' not in sys.modules; from xdsp import lti"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda m, p: m.tf2ss(p([1.0, 2]), p([1.0, 3, 4])),
        lambda m, p: m.residuez(p([1.0, 2]), p([1.0, 0.3, 0.4])),
        lambda m, p: m.dstep((p([1.0]), p([1.0, -0.5]), 0.1), n=5),
        lambda m, p: m.bode(m.lti([1], [1, 1]), p([1.0, 2])),
        lambda m, p: m.cont2discrete((p([1.0]), p([1.0, 1])), 0.1)[:2],
        lambda m, p: m.lp2hp_zpk(p([]), p([-1.0]), 1.0, 2.0),
    ],
)
def test_results_of_scipys_own_are_placed_beside_their_arguments(call):
    xp = Strict()
    results = leaves(call(xdsp, lambda values: xp.to(np.array(values))))
    assert_close(tuple(map(xp.back, results)), leaves(call(scipy.signal, np.array)))


def test_a_discretised_system_keeps_its_interval_as_a_number(require):
    torch = require("torch")
    system = xdsp.cont2discrete(([1.0], [1.0, 1]), 0.1, xp=torch)
    assert type(system[-1]) is float
    assert xdsp.dlsim(system, torch.ones(3))[1][1].item() == pytest.approx(1 - np.exp(-0.1))
