"""The tuned solver's numerical methods. `engine` chooses among them."""
