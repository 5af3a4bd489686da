"""What the cells mean: a `Dataset` is read once, and analysis sets are selected from it."""
