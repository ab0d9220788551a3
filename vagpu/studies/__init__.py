"""Sweeps, sensitivities, attribution, compression and estimates."""
