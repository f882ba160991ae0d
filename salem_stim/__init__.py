"""Syndrome-aware logical error mitigation for Stim, and the ``salem`` command."""
