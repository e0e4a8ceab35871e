"""Files and DataFrames to validated histories. Knows nothing of models."""
