"""The Gymnasium environments, over one batch of compiled state."""
