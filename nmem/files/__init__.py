"""Reading and writing: saved objects, tables, and other libraries' spike formats."""
