"""The adult radio-tag models of Buchanan (2005)."""

from bayes_rr.families.radio.model import RadioTag
from bayes_rr.families.radio.sequence import radio_sequence

__all__ = ["RadioTag", "radio_sequence"]
