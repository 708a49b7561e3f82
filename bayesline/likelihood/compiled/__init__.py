"""The Numba kernels.

Numba's cache notices a change only in a function's own file. After editing one of these files,
delete this folder's ``__pycache__``.
"""
