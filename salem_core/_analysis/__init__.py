"""What an experiment will cost and how far it can reach, with no shot taken."""
