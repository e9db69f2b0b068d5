"""The algorithms that "auto" can run. `_plan` chooses among them."""
