"""Scenarios and curves."""
