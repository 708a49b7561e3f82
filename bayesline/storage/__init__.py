"""Surveys, models and results on disk."""
