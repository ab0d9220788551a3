"""US variable annuity reserves in JAX."""
