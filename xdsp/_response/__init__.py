"""What a filter does to each frequency."""
