"""The line search: scores for every interval, the instrument's pattern, trials and candidates."""
