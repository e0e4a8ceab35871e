"""The objects that users hold: models and fits, the same for every family."""
