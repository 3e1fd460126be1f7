"""From the picture to the future: shadow runs, the forecast and the look-ahead."""
