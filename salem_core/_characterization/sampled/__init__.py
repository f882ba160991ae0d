"""Characterization from decoded shots whose ideal outcome is known."""
