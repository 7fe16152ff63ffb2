"""Master equations as formulas: writing them, deriving them, and printing them."""
