"""Checks that need the executable, made before any fit."""
