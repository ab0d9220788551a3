"""Inforce, products and riders."""
