"""The interval of a linear problem in time: "In time" in docs/certificate.md."""
