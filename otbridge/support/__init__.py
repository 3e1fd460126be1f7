"""What every other package needs: errors, the log, clock times, files, spreadsheets, and compiling with numba."""
