"""``borrow=True``: the curves share their shape."""
