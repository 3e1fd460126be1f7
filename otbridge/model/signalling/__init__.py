"""Signalling: the one definition that the simulator, the forecasts, the analysis and the policies all follow."""
