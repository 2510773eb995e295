"""The default Gibbs samplers, which integrate the states out."""
