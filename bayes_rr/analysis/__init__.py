"""Questions put to a study or its estimates: forecasts, scenarios, plans and comparisons."""
