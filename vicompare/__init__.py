"""Compare Stan's fast approximations with MCMC.

The interface is the command line and the files it writes. `__version__` is the only public
Python name; every submodule is internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
