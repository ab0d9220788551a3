"""Prudent Estimate assumptions: AG 43 Appendices 9 and 10."""
