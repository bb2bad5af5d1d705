"""What looks wrong about a task, and should be settled before training."""
