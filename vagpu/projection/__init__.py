"""The step, the schedules, the ledger, and how tiles meet devices."""
