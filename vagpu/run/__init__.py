"""From a run file to results on disk."""
