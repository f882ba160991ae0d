"""Cirq circuits in and out. Only `api` may be imported without Cirq installed."""
