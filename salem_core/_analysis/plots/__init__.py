"""Plots, each drawn on a matplotlib ``Axes`` that the caller brings."""
