"""What a user brings, turned into a model and a candidate."""
