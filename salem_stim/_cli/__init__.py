"""The ``salem`` command."""
