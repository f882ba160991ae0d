"""Circuits that make their own quasi-probability draws, and the post-processing of their samples."""
