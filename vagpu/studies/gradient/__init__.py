"""Derivatives of the reported figures by the inputs of a run."""
