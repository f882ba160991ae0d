"""Mitigation methods: what to do for each class, and what it will cost."""
