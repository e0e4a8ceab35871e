"""The Comparative Survival Study's estimators."""

from bayes_rr.families.css.model import CSS

__all__ = ["CSS"]
