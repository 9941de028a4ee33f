"""The valuation of plans: in full for reports, and incrementally for the search.

The flow rules are stated once, in `flows` and `accounts`. `figures` runs them on NumPy arrays for reports. `compiled`
turns them into machine code, which `ledger` calls to price the search's moves.
"""
