"""How results depend on the prior."""
