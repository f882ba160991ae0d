"""Importance sampling of fault paths, where failures are too rare to be counted."""
