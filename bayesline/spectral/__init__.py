"""Photon models, their folding through a response, and fits."""
