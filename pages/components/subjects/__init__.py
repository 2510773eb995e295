"""The parts of the Subjects page."""
