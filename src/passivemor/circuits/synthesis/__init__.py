"""From a model back to elements."""
