"""The same recursion on sparse measures, for layers whose labels are too wide to list."""
