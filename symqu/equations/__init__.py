"""Master equations, and how they get their numbers."""
