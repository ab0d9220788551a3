"""The report, the draft memorandum and the workbook, made from results alone."""
