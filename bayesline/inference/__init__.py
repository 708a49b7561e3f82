"""From a likelihood to answers: posteriors, comparison, consistency, ranking and scans."""
