"""What is kept of a search, and the result that holds it."""
