"""The step and its schedules, and nothing about how they are run."""
