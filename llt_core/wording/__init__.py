"""The words for results: labels, numbers, tables, findings and the methods paragraph."""
