"""Works out a schematic track diagram from the routes alone: metres along, and lanes across.

1. `directions.py` decides whether each route is drawn to the right or to the left.
2. `chainage.py` lays the sections out along the horizontal axis, so that successive sections touch.
3. `lanes.py` gives each section a lane, so that sections do not overlap and few links cross.
4. `schematic.py` runs these steps, and turns the result into bars, links and the places of stations.
"""
