"""The life-cycle PIT-tag model of Buchanan and Skalski (2007)."""
