"""`vagpu hedge --optimize`: the hedge that minimises a figure of the reserve, within a budget."""
