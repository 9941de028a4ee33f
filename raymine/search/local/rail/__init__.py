"""The queues of piles that are reclaimed by block, and the trips of trains, kept in step with a ledger."""
