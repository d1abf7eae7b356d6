"""Running PyTensor graphs quickly, with a few kernels that are compiled once for every model.

A graph goes through three stages:

1. `translation` breaks it into operations on scalars, a `scalar_graph`.
2. `program` gives each operation an address in memory, and writes it as an instruction.
3. `interpreter` runs them in a `workspace`: forward for values, and backward for gradients.

`function` wraps all three for callers that need values only. The kernels are written with `jit`,
`simd` and `elementary`, and kept by `cache`.

What relies on the internals of PyTensor, Numba or LLVM is here, and in `filtering.op`.
"""
