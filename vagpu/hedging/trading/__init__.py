"""Strategies, and their trades along each scenario."""
