"""How a subject's true level moves: its start, and its transition and shock over a gap."""
