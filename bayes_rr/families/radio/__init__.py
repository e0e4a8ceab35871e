"""The adult radio-tag models of Buchanan (2005)."""
