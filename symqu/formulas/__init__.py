"""Formulas as numbers: lambdified, bounded, cut into panels and integrated over frequency."""
