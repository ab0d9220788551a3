"""Every loop over contracts, steps and scenarios: one walk, its observers and its back ends."""
