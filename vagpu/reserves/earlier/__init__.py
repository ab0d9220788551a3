"""The reserve bases before AG 43: the Academy's drafts, AG 34, AG 39 and draft Guideline MMMM."""
