"""Running a method: by hand or to the end, with budgets, checks and a history."""
