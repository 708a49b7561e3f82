"""What is assumed: detectability, persistence and priors."""
