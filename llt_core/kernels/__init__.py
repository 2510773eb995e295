"""Array-in, array-out recursions, compiled by numba."""
