"""An instrument's repeating errors: what they are, how they are learned, and their files."""
