"""Many charts at once, and screening with them (Reiss and Huang 2012)."""
