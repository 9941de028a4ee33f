"""The search's mine-to-port decisions, kept in step with a ledger: reclaims of whole blocks, and train trips."""
