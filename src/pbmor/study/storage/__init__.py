"""The files that steps hand to each other, and their protection from damage and from a second run."""
