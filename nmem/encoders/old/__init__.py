"""Encoders that remain for old programs. Nothing chooses them."""
