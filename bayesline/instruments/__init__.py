"""From mission files to a survey: readers, backgrounds, burst windows and the archive."""
