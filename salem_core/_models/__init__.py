"""Error models, and the classifiers of syndromes that need nothing else."""
