"""What kind of evolution a generator describes."""
