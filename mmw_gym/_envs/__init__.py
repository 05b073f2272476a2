"""The Gymnasium environments and their settings."""
