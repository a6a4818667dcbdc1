"""``borrow=True``: one distribution is fitted to all the rows, and anchors every curve."""
