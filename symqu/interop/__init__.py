"""Conversions to and from QuTiP, which is optional."""
