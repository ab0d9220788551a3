"""Reserves, capital and earnings at future year ends: a valuation after each year's roll."""
