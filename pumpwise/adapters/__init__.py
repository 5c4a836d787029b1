"""The controller's links to the outside: field devices, history and the console."""
