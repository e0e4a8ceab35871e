"""The life-cycle PIT-tag model of Buchanan and Skalski (2007)."""

from bayes_rr.families.lifecycle.model import LifeCycle

__all__ = ["LifeCycle"]
