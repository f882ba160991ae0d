"""The built-in simulator: physical Pauli frames, and a logical statevector."""
