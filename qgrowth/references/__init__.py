"""Using a chart on people: published tables, new sites, and change between visits."""
