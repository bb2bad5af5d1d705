"""What a policy is, what it is told, and how it is found."""
