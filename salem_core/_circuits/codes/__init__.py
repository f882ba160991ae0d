"""Codes, their gadgets, physical noise, and what each fault does."""
