"""Compiling the kernels."""
