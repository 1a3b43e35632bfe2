"""The methods `cavity` and `phases`, which solve an infinite random graph."""
