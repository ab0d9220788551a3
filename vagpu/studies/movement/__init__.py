"""What moves a reserve from one date to another. `attribution` and `adjustment` use it."""
