"""Inference over every type of line in a search: each on its own, or as one population."""
