"""Uses simulated runs to derive, check and calibrate a timetable."""
