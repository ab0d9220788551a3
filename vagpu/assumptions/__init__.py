"""Mortality, behaviour, expenses and revenue sharing."""
