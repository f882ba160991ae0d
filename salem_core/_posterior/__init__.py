"""The probability of each logical class given a syndrome, by a sweep over the open detectors."""
