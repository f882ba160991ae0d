"""Shots that come decoded, from stim or from a file."""
