"""Futures, options and swaps, priced on each scenario's own curve and indices."""
