"""What a reviewer would object to in a chart: one function for each kind of finding."""
