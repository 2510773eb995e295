"""Getting work out: reports, tables, scripts and saved analyses."""
