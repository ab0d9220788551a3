"""VM-21 and C-3 capital."""
