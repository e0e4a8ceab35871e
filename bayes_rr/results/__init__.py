"""Estimates with their uncertainty and flags, the same for both methods."""
