"""Ranges that hold for every source which explains the data: "Answers" in docs/certificate.md."""
