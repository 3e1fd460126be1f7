"""What every other package needs: errors, the log, clock times, files and spreadsheets."""
