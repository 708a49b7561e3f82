"""Peaks fitted in full."""
