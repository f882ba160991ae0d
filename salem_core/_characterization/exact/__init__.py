"""Physical-to-logical characterization (P2LC) by exact sums over all faults."""
