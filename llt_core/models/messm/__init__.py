"""The mixed-effects state space model."""
