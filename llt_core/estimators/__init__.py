"""How a model is fitted: from a likelihood to an estimate."""
