"""What was observed: light curves, per-burst tables and summaries."""
