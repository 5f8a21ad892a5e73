"""Score a file of any size, batch by batch."""
