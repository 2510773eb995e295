"""Maximum likelihood, plain or restricted."""
