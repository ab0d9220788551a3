"""A company's extract as it comes: from its files to one table with a record for each contract."""
