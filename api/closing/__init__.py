"""The daily close: from a folder of files to closed days, reports and the general ledger."""
