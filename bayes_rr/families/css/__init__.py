"""The Comparative Survival Study's estimators."""
