"""Bias, coverage and width of the default priors in repeated simulation."""
