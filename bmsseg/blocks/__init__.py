"""Working block by block: the grid, what an executor does, and labels that stay in their blocks."""
