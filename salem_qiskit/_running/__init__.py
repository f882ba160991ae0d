"""Spending a device's time: an adapter for each kind of device, and the books that a call keeps of its jobs."""
