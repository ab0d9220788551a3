"""VM-21 Section 6.C: the prescribed assumptions of the standard projection."""
