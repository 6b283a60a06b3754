"""From a config to the list of files that a run must make."""
