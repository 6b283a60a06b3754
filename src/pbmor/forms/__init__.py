"""Systems rewritten for a task, each with its way back. `prepare` puts the rewritings in order."""
