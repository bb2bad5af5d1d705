"""Training. `launch`, `plan` and `folder` can be imported without torch."""
