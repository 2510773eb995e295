"""Names for array types, and what every layer needs of them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def inverse_of_triangle(triangle: Floats, lower: bool = False) -> Floats:
    """Solving for the identity would wake BLAS's threads, which takes a hundred times longer than this."""
    if not triangle.size:
        return triangle
    inverse, singular = lapack.dtrtri(triangle, lower=lower)
    if singular:
        raise np.linalg.LinAlgError("The triangle is singular.")
    return np.tril(inverse) if lower else np.triu(inverse)
