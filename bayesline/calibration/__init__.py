"""Measured detectability: injected lines, and the sigmoid's fit."""
