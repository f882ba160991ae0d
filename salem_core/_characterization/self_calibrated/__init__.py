"""Error rates from a run whose value is unknown, by making its classes agree."""
