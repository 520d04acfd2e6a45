"""Events as data files. Read `formats`, then the writers `plain` and `bids`, then the live `recording`."""
