"""Maximum likelihood, profiles and ridges."""
