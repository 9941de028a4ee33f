"""The neighbourhood operators, or kinds of move, one in each file. `move_registry` finds them."""
