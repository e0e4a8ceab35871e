"""Predictive checks, tests of fit and leave-one-out."""
