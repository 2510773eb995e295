"""From a table to the checked arrays that models see: roles, usable rows, visits and the design."""
