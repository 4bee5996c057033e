"""Proofs in rational numbers: making them, and a checker that imports no solver."""
