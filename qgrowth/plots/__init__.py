"""Drawing. The only importer of matplotlib; results load it on first use."""
