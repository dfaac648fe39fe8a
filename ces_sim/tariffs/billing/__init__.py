"""Real bills under tiers, minimums, ratchets and net metering, and their marginal prices."""
