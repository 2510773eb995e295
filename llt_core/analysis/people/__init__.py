"""Questions about single subjects."""
