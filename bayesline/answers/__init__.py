"""One file for each question, named as its command."""
