"""What users bring: circuits, error models and recorded shots."""
