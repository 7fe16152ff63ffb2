"""From a model to its master equations."""
