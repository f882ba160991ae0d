"""Characterization by sampling, where each observable of a shot is either decoded rightly or flipped."""
