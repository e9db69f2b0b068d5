"""How iterates, gradients and vertices are held, with their arithmetic."""

__all__: list[str] = []
