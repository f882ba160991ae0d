"""Testing a device's noise model against a run's own syndromes, refitting it, and reweighting the shots."""
