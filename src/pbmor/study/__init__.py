"""Studies: their config, the plan of their files, and one small function per workflow step."""
