"""The kinds of move, a file each. `move_registry` finds them."""
