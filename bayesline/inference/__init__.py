"""From a likelihood to posteriors: quadrature, marginalisation and PyMC."""
