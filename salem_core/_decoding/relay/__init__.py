"""Relay belief propagation, for models that are too wide for a sweep and are not graphlike."""
