"""One module per workflow step. Each has run(plan, *arguments)."""
