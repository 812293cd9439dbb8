"""The command. Nothing else prints."""
