"""Numerical kernels compiled with Numba. They take arrays and return or fill arrays."""
