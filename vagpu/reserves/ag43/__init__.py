"""Actuarial Guideline XLIII: the Standard Scenario and the Aggregate Reserve."""
