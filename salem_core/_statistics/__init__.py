"""From weighted shots to estimates."""
