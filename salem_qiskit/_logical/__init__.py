"""From the circuits and observables that users write to the core's logical instructions and terms."""
