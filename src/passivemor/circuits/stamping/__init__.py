"""From a circuit's elements to its matrices."""
