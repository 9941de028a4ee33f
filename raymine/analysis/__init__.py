"""What is worked out for a problem or a plan without any search: figures, diagnostics and the ultimate pit."""
