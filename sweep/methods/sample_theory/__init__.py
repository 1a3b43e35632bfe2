"""The methods `bethe`, `mean-field` and `ground-state`, which solve one sample."""
