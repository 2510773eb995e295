"""What is assumed: how a level moves, how it is seen, the likelihood of both, and the models that users specify."""
