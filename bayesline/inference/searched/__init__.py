"""A search, or a table of Bayes factors, as a survey: which bursts count, and for which lines."""

from bayesline.inference.searched.counting import doubtful, usable_bursts
from bayesline.inference.searched.laws import chosen_law, law_weights, law_words, mix

__all__ = ["chosen_law", "doubtful", "law_weights", "law_words", "mix", "usable_bursts"]
