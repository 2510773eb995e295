"""The matrices of a MESSM with several states or outcomes, and the parameters in them."""
