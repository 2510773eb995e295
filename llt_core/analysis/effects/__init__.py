"""What a fit says of the cohort: means, rates, differences and tests."""
