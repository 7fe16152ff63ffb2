"""Open quantum systems that start out correlated with their environment."""

import lazy_loader

# Each name of the stub is imported on first use, so `import symqu` and `symqu --help` are instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
