"""The measurements behind ``nmem reproduce`` and ``nmem capacity``."""
