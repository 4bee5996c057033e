"""The native engine: one tableau, its simplex steps, one tree, and an algorithm a file."""
