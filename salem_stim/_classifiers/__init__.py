"""Classifiers of the syndromes of a stim detector error model, and the choice among them."""
