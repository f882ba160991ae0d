"""Reading the layers of a physical circuit, as a device runs it."""
