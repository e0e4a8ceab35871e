"""Any river network: releases, forks, confluences and gates, or states over occasions."""

from bayes_rr.families.network.model import Network

__all__ = ["Network"]
