"""The sweeps that give an observable's probability from the whole error model."""
