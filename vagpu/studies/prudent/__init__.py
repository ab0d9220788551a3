"""Prudent Estimate assumptions: AG 43 Appendices 9 and 10, and VM-21 Sections 10 to 12."""
