"""The engine "newton": `model` has the iteration, and each other file one kind of set."""
