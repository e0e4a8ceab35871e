"""Bytes or a DataFrame to typed columns. The one place that decides what a cell means."""
