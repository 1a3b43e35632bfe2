"""First-order transitions, from each way in which a run can show them."""
