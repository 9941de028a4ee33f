"""The commands for studies and tracking."""
