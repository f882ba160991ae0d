"""Importance sampling of the fault paths of an error model, for failures too rare to wait for."""
