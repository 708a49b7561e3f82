"""Every template's score in every interval, with its trials and its evidence."""
