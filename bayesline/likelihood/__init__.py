"""One pass over the spectra, and the exact and linear likelihoods made from it."""
