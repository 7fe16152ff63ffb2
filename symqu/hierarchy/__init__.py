"""Baths solved exactly, by hierarchical equations of motion (Tanimura and Kubo)."""
