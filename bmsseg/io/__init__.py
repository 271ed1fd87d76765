"""Files to arrays with their metadata, and back. Each format loads only when it is met."""
