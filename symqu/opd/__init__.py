"""The one-sided positive decomposition: frames, terms, and repreparations."""
