"""Imported once by the server that fits are forked from, so that no fit pays for an import."""

import gc
from contextlib import suppress
from importlib import import_module

from vicompare.methods import METHODS, load_method

gc.disable()
for module in ("cmdstanpy", "numpy.random", "stanli", "bridgestan", "vicompare.cli"):
    with suppress(ImportError):  # stanli is needed only by some methods, which then say so
        import_module(module)
import_module("vicompare.runner.tasks")
for method in METHODS:
    load_method(method).Options.model_rebuild()
gc.freeze()  # or the first collection in each fork would copy every page
gc.enable()
