"""The Kaplan-Meier curve on fractional events, for groups and for the windows of a conditional curve."""
