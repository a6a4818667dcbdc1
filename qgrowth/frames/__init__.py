"""Any table to checked columns."""
