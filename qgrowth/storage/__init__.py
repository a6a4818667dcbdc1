"""The saved format.

Each subject has a module with its records (typed `msgspec` structs), a ``write_`` function and a
``read_`` function. A record's types and limits are checked when a file is parsed; its ``read_``
function checks the parts against each other. `files` puts the records together, `json_text` turns
them into bytes, and `disk` reads and writes those.
"""
