"""Long work says what it is doing."""
