"""The posterior of a field and of parameters, on one mesh (docs/uncertainty.md)."""
