"""Tariffs from OpenEI's Utility Rate Database."""
