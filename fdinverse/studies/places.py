from .trials import TrialRunner

PlaceTrials = TrialRunner
