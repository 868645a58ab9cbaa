"""Everything that is proved: the interval for the optimum, and the ranges of the answers.

`applicability.applies` says whether the proofs hold for a problem. `gap.Gap` gives the interval
and `answers.ranges.Ranges` the ranges. Where they do not apply, the same code gives estimates, and
names what it assumes. Equation numbers are those of docs/certificate.md.
"""
