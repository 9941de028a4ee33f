"""The flowsheet as linear functions of its flows, and the interface to HiGHS."""
