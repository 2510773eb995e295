"""What a cohort's scores look like before any model is fitted."""
