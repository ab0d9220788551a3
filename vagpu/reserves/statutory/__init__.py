"""What the standards share: from a ledger to scenario values, the CTE, and allocation."""
