"""The pictures and reasons that the console and the reports share."""
