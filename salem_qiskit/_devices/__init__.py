"""What a backend offers: its noise, its control flow, and its shots."""
