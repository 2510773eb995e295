"""Text files: their encoding, separator and decimal mark."""
