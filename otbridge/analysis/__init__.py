"""What a run or a model shows: movements, blocking times, causes of delay, capacity, and the places to draw them."""
