"""Diffusion as a sequence of weak measurements: what "qsd" and "doubled" share."""
