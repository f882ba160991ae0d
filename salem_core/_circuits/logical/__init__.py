"""Logical circuits, and their encoding into error-corrected layers."""
