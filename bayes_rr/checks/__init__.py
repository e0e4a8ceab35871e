"""Predictive checks, tests of fit, model comparison and calibration."""
