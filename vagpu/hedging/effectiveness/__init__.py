"""How well a strategy works: profit and loss by Greek, and a back-test."""
