"""Running PyTensor graphs quickly, with a few kernels that are compiled once for every model.

What relies on the internals of PyTensor, Numba or LLVM is here, and in `filtering.op`.
"""
