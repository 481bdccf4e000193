"""Stan's NUTS sampler. Beside `fit`, it has the steps that a warm start is made of."""

from vicompare.methods.mcmc.sampling import TRAITS, Options, fit
from vicompare.methods.mcmc.starting import prepare, survey

__all__ = ["TRAITS", "Options", "fit", "prepare", "survey"]
