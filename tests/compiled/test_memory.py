"""Compiled code touches no byte outside its arrays, and nothing passes between rows."""

import ctypes
import mmap
import sys
from itertools import product

import numpy as np
import pytest
import scipy.signal

import xdsp
from xdsp_backends.namespace import overriding
from xdsp_backends.numpy_.compiled import lanes, recursions, stacks, windows

from ..support.checks import assert_close, noise
from . import calls


def _protect(memory, start):
    at = ctypes.addressof(ctypes.c_char.from_buffer(memory, start))
    if sys.platform == "win32":
        protect, old = ctypes.windll.kernel32.VirtualProtect, ctypes.byref(ctypes.c_ulong())
        assert protect(ctypes.c_void_p(at), ctypes.c_size_t(mmap.PAGESIZE), 1, old)
    else:
        assert not ctypes.CDLL(None).mprotect(
            ctypes.c_void_p(at), ctypes.c_size_t(mmap.PAGESIZE), 0
        )


def against_a_page(x, end):
    """A copy whose first or last byte is next to a page that may not be touched."""
    page = mmap.PAGESIZE
    room = x.nbytes + -x.nbytes % page
    memory = mmap.mmap(-1, room + 2 * page)
    _protect(memory, 0)
    _protect(memory, page + room)
    order = np.argsort([-abs(stride) for stride in x.strides], kind="stable")
    offset = page + (room - x.nbytes) * (end == "last")
    copy = np.ndarray(x.transpose(order).shape, x.dtype, memory, offset).transpose(order.argsort())
    copy[...] = x
    return copy


@pytest.fixture(params=["first", "last"])
def guarded(request, monkeypatch):
    """Places an input so. The schedules' results, tables and scratch memory are placed so too."""

    def placing(make):
        return lambda *args, **options: against_a_page(make(*args, **options), request.param)

    makers = {name: placing(getattr(np, name)) for name in ("empty", "empty_like", "array")}
    for module in (lanes, recursions, stacks, windows):
        both = overriding(np, **makers, ascontiguousarray=placing(np.ascontiguousarray))
        monkeypatch.setattr(module, "np", both)
    with calls.at_any_size():
        yield placing(np.asarray)


def layouts(x, guarded):
    """Each has the first and the last byte of its memory in use."""
    yield guarded(x)
    yield guarded(x)[::-1, ::-1]
    yield guarded(np.asfortranarray(x))
    yield guarded(np.repeat(x, 2, -1)[:, :-1])[:, ::2]


@pytest.mark.parametrize("dtype", "fdFD")
def test_transforms_of_every_remainder(guarded, dtype):
    for rows, n in [*product(range(1, 18), [6]), *product([9], [2, 4, 8, 10, 12, 18, 30])]:
        for x in layouts(noise(rows, n, dtype=dtype), guarded):
            calls.transforms(x)
    for length in range(1, 19):  # padded, and cropped
        calls.transforms(guarded(noise(3, length, dtype=dtype)), 16)
    calls.transforms(guarded(noise(9, 1200, dtype=dtype)))  # in several blocks


@pytest.mark.parametrize("dtype", "fdFD")
def test_passes_with_operands(guarded, dtype):
    for rows in (1, 8, 11):
        for x in layouts(noise(rows, 16, dtype=dtype), guarded):
            calls.products(x)
            calls.learned(x)
            calls.spectra(x, 5)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16", "i2", "u1"])
@pytest.mark.parametrize(("taps", "up", "down"), [(3, 1, 1), (21, 1, 1), (20, 3, 2), (2, 5, 3)])
def test_sums_of_every_remainder(guarded, dtype, taps, up, down):
    shapes = [(1, n) for n in (*range(1, 36), *range(63, 100), 1001)]
    for shape in [*shapes, *((rows, 37) for rows in (3, 47, 48, 63, 64, 65))]:
        x = (
            noise(*shape, dtype=dtype)
            if dtype[0] in "fc"
            else abs(50 * noise(*shape)).astype(dtype)
        )
        for placed in layouts(x, guarded) if shape[0] > 1 or shape[1] % 9 == 1 else [guarded(x)]:
            calls.sums(placed, taps, up, down)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16", "i2"])
def test_recursions_of_every_remainder(guarded, dtype):
    lengths = [*range(1, 19), 255, 256, 257, 515]
    for shape in [
        *product(range(1, 18), [11]),
        *product([1, 9], lengths),
        (1, 40_001),
        (3, 99_999),
    ]:
        for x in layouts(noise(*shape, dtype=dtype.replace("i2", "f8")).astype(dtype), guarded):
            calls.recursions(x)
    for frames in (3, 4):  # the last one is part of a frame, or belongs to the time after the end
        sos, x = guarded(np.tile([1.0, 0, 0, 1, -0.5, 0], (frames, 3, 1))), noise(5, 300)
        assert_close(xdsp.sosfilt_varying(sos, x, hop=100), scipy.signal.sosfilt(sos[0], x))


@pytest.mark.parametrize("dtype", "fdFD")
def test_arrays_that_are_unaligned_read_only_or_broadcast(dtype):
    x = noise(9, 120, dtype=dtype)
    unaligned = np.frombuffer(b"." + x.tobytes(), dtype, offset=1).reshape(x.shape)
    swapped = x.astype(x.dtype.newbyteorder())
    repeated = np.broadcast_to(x[:, :1], x.shape), np.broadcast_to(x[0], (2, 5, 120))
    with calls.at_any_size():
        for given in (unaligned, swapped, *repeated):
            calls.transforms(given)
            calls.sums(given, 17)
            calls.recursions(given)
            calls.sums(given, 17, 2, 3)
        calls.sums((99 * x.real).astype(">i2"), 17, 2, 3)


@pytest.mark.parametrize("name", ["fft", "rfft", "irfft"])
@pytest.mark.parametrize("dtype", "fd")
def test_a_loud_row_leaves_the_others_as_they_are(name, dtype):
    x = noise(11, 64, dtype=dtype if name == "rfft" else dtype.upper())
    alone = getattr(xdsp, name)(x, 64, method="radix2")
    x[[0, 10]], x[5, 3] = 1e30, np.nan
    others = [1, 2, 3, 4, 6, 7, 8, 9]
    np.testing.assert_array_equal(
        getattr(xdsp, name)(x, 64, method="radix2")[others], alone[others]
    )


@pytest.mark.parametrize("shape", [(300,), (2, 30_000), (64, 300)], ids=str)
@pytest.mark.parametrize(("up", "down"), [(1, 1), (147, 160), (1, 3), (7, 1)])
@pytest.mark.parametrize("order", "CF")
def test_a_nan_reaches_only_the_outputs_whose_taps_cover_it(shape, up, down, order):
    h, x = noise(5 * up + 3), noise(*shape, dtype="f4").copy(order)
    x.flat[[0, 131, 298, -1]] = np.nan, np.inf, np.nan, -np.inf
    is_reached = scipy.signal.upfirdn(np.ones_like(h), 1.0 * ~np.isfinite(x), up, down) > 0
    expected = scipy.signal.upfirdn(h, np.nan_to_num(x, nan=0, posinf=0, neginf=0), up, down)
    assert_close(xdsp.upfirdn(h, x, up, down), np.where(is_reached, np.nan, expected))
