"""What each array library adds."""
