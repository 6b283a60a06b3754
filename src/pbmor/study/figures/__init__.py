"""Pictures. Each function returns a matplotlib figure."""
