"""The arithmetic of the built-in models: losses over rows, their intercepts and Hessians."""
