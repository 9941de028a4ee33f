"""The search for a strategy: purchases, modes and open periods, and the steps that `if` writes into cash."""
