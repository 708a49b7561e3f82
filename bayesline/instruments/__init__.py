"""FITS files in, spectra and responses out: one opener, and one file for each format."""
