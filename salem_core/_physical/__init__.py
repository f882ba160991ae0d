"""Physical circuits as a device runs them: reading their layers, drawing ahead, and reading their shots."""
