"""The table and the figures of the SALEM paper, recomputed with this library."""
