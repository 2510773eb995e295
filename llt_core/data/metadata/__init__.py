"""What is known about a table beyond its cells: labels, how its file was read, and what a user should be told."""

from llt_core.data.metadata.notes import notes_on
from llt_core.data.metadata.store import file_notes, label_of, labels_of

__all__ = ["file_notes", "label_of", "labels_of", "notes_on"]
