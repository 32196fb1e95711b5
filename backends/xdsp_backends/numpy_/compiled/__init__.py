"""Formulas as machine code for the CPU, by llvmlite.

`ir` prints the tracer's steps, `compiler` loads them, `lanes` moves rows into vectors, and the
other modules are schedules: which values share a vector, and where they are kept.
"""
