"""One module a standard, and their shared parts."""
