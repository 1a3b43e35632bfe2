"""Mean-field theory, Bethe theory and exact ground states, on one sample."""
