"""What sinter has collected with the sampler: its files, the counts in them, and their results."""
