"""Physical-to-logical characterization: from faults to class-conditioned logical channels."""
