"""Reading and writing: saved memories, encoders and networks."""
