"""The Numba kernels: the pass over the spectra, and the evaluation of its miss curves."""
