"""The vector autoregression with time-varying parameters."""
