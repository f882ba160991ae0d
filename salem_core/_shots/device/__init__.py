"""Shots on a device: draws that are made ahead, and bits that are read back."""
