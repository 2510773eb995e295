"""How a true level becomes the score that is seen."""
