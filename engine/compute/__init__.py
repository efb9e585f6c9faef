"""Kernels, and the back ends that run them."""
