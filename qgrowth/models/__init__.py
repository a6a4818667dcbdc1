"""The entry points, each a short composition of the other stages."""
