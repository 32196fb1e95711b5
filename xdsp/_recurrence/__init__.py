"""How a linear recursion is solved, for filters and state-space systems alike. See `choice`."""
