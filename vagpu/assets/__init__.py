"""From a ledger to Accumulated Deficiencies."""
