"""The transforms that split a signal with a bank of scalar filters, level by level."""
