"""Predicts a run from the traffic picture: the forecast, the look-ahead, rescheduling and driving advice."""
