"""Priors, formulas, the PyMC model, NUTS and maximum likelihood."""
