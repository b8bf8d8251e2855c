"""Algebra on many small matrices at once, with the rows and columns as the first two axes.

numpy's own routines take the stack first, and call BLAS for each matrix, which costs far more than its few sums.
"""

import numpy as np

from fltool.phases.arrays import Array


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ij...,j...->i...", matrices, vectors)


def product(left: Array, right: Array) -> Array:
    total = left[:, 0, None] * right[0]
    for k in range(1, len(right)):
        total += left[:, k, None] * right[k]
    return total


def inverted(matrices: Array) -> Array:
    """By Gauss-Jordan with no exchange of rows, so for positive definite matrices and those of passive networks."""
    if len(matrices) == 1:
        return 1 / matrices
    inverse = matrices.copy()
    for k in range(len(inverse)):
        column = inverse[:, k].copy()
        inverse[:, k] = 0
        inverse[k, k] = 1
        row = inverse[k] / column[k]
        inverse -= column[:, None] * row
        inverse[k] = row
    return inverse
