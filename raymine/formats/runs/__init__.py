"""Run folders: writing a result, and reading a plan back."""
