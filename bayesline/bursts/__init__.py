"""From spectra to bursts: emission, windows, backgrounds, flags, and `ingest`."""
