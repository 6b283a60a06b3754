"""What the methods that go by the H2 norm share."""
