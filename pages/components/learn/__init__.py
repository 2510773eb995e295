"""What the lessons share, and their views."""
