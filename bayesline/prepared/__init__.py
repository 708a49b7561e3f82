"""Spectra that other tools prepared, each with a background and a response, as bursts."""
