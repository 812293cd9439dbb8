"""Elements to matrices, and a model back to elements."""
