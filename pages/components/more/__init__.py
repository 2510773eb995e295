"""What the pages of the further models share."""
