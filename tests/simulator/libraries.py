"""cuBLAS, cuFFT, cuSOLVER and Thrust, stood in for by NumPy on the same memory."""

import sys
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np

from .ledger import LEDGER

CUDA_TYPES = {0: "f", 1: "d", 2: "e", 4: "F", 5: "D"}
C2C, R2C, C2R, Z2Z, D2Z, Z2D = 0x29, 0x2A, 0x2C, 0x69, 0x6A, 0x6C
FFT_OUTPUT = {C2C: "F", R2C: "F", C2R: "f", Z2Z: "D", D2Z: "D", Z2D: "d"}


def memory(address, shape, dtype, steps=None):
    dtype = np.dtype(dtype)
    strides = steps and tuple(step * dtype.itemsize for step in steps)
    interface = {
        "data": (int(address), False),
        "shape": tuple(shape),
        "typestr": dtype.str,
        "strides": strides,
        "version": 3,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def view(a):
    return memory(a.data.ptr, a.shape, a.dtype)


class Library(ModuleType):
    """A module whose enumerations are all zero, unless given."""

    def __init__(self, name, **members):
        super().__init__(name)
        vars(self).update(members)
        sys.modules[name] = self

    def __getattr__(self, name):
        if name.isupper():
            return 68 if "32F" in name else 70 if "64F" in name else 0
        raise AttributeError(name)


def multiply(ta, tb, m, n, k, a, lda, b, ldb, c, ldc, dtype, batch=1, sa=0, sb=0, sc=0):
    """Column-major, as cuBLAS is."""
    short = lda < max(k if ta else m, 1) or ldb < max(n if tb else k, 1) or ldc < m
    LEDGER.refuse_in_capture("cuBLAS")
    if short or max(m, n, k, batch) >= 2**31:
        raise RuntimeError(f"CUBLAS_STATUS_INVALID_VALUE {m=} {n=} {k=} {lda=} {ldb=}")
    if not LEDGER.is_dry:
        left = memory(a, (batch, m, k), dtype, (sa, lda, 1) if ta else (sa, 1, lda)).copy()
        right = memory(b, (batch, k, n), dtype, (sb, ldb, 1) if tb else (sb, 1, ldb)).copy()
        with np.errstate(all="ignore"):
            memory(c, (batch, m, n), dtype, (sc, 1, ldc))[...] = left @ right


def count_product(m, n, k, dtype, batch=1, own_a=True, own_b=True):
    items = m * k * (batch if own_a else 1) + k * n * (batch if own_b else 1) + m * n * batch
    size = items * np.dtype(dtype).itemsize
    LEDGER.launch("gemm", size, size * (dtype in "dD"))
    LEDGER.flops += m * n * k * batch * (8 if dtype in "FD" else 2)


def gemm(handle, ta, tb, m, n, k, one, a, kind, lda, b, _b, ldb, zero, c, _c, ldc, *_):
    count_product(m, n, k, CUDA_TYPES[kind])
    multiply(ta, tb, m, n, k, a, lda, b, ldb, c, ldc, CUDA_TYPES[kind])


def gemm_strided(
    handle, ta, tb, m, n, k, one, a, kind, lda, sa, b, _b, ldb, sb, zero, c, _c, ldc, sc, batch, *_
):
    count_product(m, n, k, CUDA_TYPES[kind], batch, bool(sa), bool(sb))
    multiply(ta, tb, m, n, k, a, lda, b, ldb, c, ldc, CUDA_TYPES[kind], batch, sa, sb, sc)


def gemm_by_pointers(dtype):
    def product(handle, ta, tb, m, n, k, one, a, lda, b, ldb, zero, c, ldc, batch):
        LEDGER.refuse_in_capture("cuBLAS")
        count_product(m, n, k, dtype, batch)  # an upper bound: the pointers may repeat
        tables = (
            ()
            if LEDGER.is_dry
            else zip(*(memory(t, (batch,), "Q") for t in (a, b, c)), strict=True)
        )
        for p, q, r in tables:
            multiply(ta, tb, m, n, k, p, lda, q, ldb, r, ldc, dtype)

    return product


def install_blas():
    """Before CuPy is imported."""
    import cupy_backends.cuda.libs as libs

    libs.cublas = Library(
        "cupy_backends.cuda.libs.cublas",
        create=lambda: 1,
        destroy=lambda handle: None,
        gemmEx=gemm,
        gemmStridedBatchedEx=gemm_strided,
        **{
            f"{letter}gemmBatched": gemm_by_pointers(t)
            for letter, t in zip("sdcz", "fdFD", strict=True)
        },
    )


class Plan1d:
    gpus = work_area = None

    def __init__(self, nx, fft_type, batch, devices=None):
        self.nx, self.fft_type, self.batch = nx, fft_type, batch

    def get_output_array(self, a):
        size = self.nx // 2 + 1 if self.fft_type in (R2C, D2Z) else self.nx
        return sys.modules["cupy"].empty((*a.shape[:-1], size), FFT_OUTPUT[self.fft_type])

    def fft(self, a, out, direction):
        size = a.nbytes + out.nbytes  # a lower bound for long transforms
        LEDGER.launch("fft", size, size * (a.dtype.char in "dD"))
        if a.data.ptr % (a.itemsize * (1 if a.dtype.kind == "c" else 2)):
            LEDGER.faults.append("CUFFT_INVALID_VALUE: real input is not aligned as complex")
        LEDGER.enqueue(partial(self._transform, view(a), view(out), direction))

    def _transform(self, a, out, direction):
        with np.errstate(all="ignore"):
            if self.fft_type in (R2C, D2Z):
                result = np.fft.rfft(a)
            elif self.fft_type in (C2R, Z2D):
                result = np.fft.irfft(a, self.nx, norm="forward")
            elif direction == -1:
                result = np.fft.fft(a)
            else:
                result = np.fft.ifft(a, norm="forward")
        out[...] = result


def sort(dtype, data, keys, shape):
    LEDGER.launch("sort", 2 * int(np.prod(shape)) * np.dtype(dtype).itemsize)  # a lower bound
    LEDGER.enqueue(memory(data, shape, dtype).sort)


def argsort(dtype, index, data, keys, shape):
    LEDGER.launch("sort", int(np.prod(shape)) * (np.dtype(dtype).itemsize + 8))
    values, order = memory(data, shape, dtype), memory(index, shape, "q")
    LEDGER.enqueue(lambda: np.copyto(order, values.argsort(kind="stable")))


def install_others(cupy):
    def solved(solver, a):
        LEDGER.refuse_in_capture("cuSOLVER")
        LEDGER.launch("cusolver", a.nbytes)
        dense = a.copy()
        results = solver(view(dense) if a.size and not LEDGER.is_dry else np.ones(a.shape, a.dtype))
        outputs = tuple(cupy.empty(result.shape, result.dtype) for result in results)
        for output, result in zip(outputs, results, strict=True):
            if result.size:
                view(output)[...] = result
        return outputs

    def geev(a, vectors):
        return *solved(lambda m: [np.linalg.eigvals(m).astype(a.dtype.char.upper())], a), None

    def svd(a, full_matrices=True, compute_uv=True):
        return solved(lambda m: np.linalg.svd(m, full_matrices), a)

    kinds = {
        "C2C": C2C,
        "R2C": R2C,
        "C2R": C2R,
        "Z2Z": Z2Z,
        "D2Z": D2Z,
        "Z2D": Z2D,
        "FORWARD": -1,
        "INVERSE": 1,
    }
    cupy.cuda.cufft = Library(
        "cupy.cuda.cufft",
        Plan1d=Plan1d,
        PlanNd=type("PlanNd", (), {}),
        get_current_plan=lambda: None,
        **{f"CUFFT_{name}": value for name, value in kinds.items()},
    )
    cupy.cuda.thrust.sort, cupy.cuda.thrust.argsort = sort, argsort
    cupy.linalg._eigenvalue._geev, cupy.linalg._decomposition.svd = geev, svd
