"""Treaties in aggregate: from their lines in the ledger to the company's cash flows."""
