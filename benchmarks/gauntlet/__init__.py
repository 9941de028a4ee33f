"""Default solves of varied, generated problems, each set against cheap rivals."""
