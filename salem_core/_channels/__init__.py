"""Paulis, Pauli channels and their quasi-probability inverses."""
