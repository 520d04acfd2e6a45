"""Reading files and archives."""
