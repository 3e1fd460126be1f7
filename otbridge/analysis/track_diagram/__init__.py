"""Works out a schematic track diagram from the routes."""
