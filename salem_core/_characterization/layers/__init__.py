"""The layers of a large code: each kind is sampled once, into joint logical channels by class."""
