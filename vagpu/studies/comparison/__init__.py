"""A parallel run: our results against other results, or against another system's file."""
