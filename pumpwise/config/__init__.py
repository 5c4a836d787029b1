"""Users' files, read into validated, frozen objects."""
