"""SUMO behind OTD: a second simulator, which can judge a policy that uses our simulator as its forecast.

Theory of operation

SUMO moves the trains and works the block signals. This package translates, and does what SUMO lacks. It uses nothing of
our kernel, interlocking or deadlock guard. Like the only capture of OpenTrack, it reports no reservations. It draws the
same delays for a seed as our simulator, so runs on the two can be paired.

- `network.py` turns sections into edges and routes into rail signals. `files.py` writes those, and the rolling stock.
- SUMO chooses no tracks, and knows no barred routes. `routing.py` gives SUMO each train's path, up to the next switch
  that the train may not pass yet. `switches.py` and `loops.py` say when the train may.
- `timetable.py` says when a train may leave a stop. `driving.py` brakes the train for its stops, and for limits that
  no edge can express.
- `motion.py` and `reporting.py` make events of the trains' positions, and `commands.py` applies commands.
- `differences.py` names what SUMO cannot do.

A *vehicle* is a train within SUMO. A train gets a new vehicle whenever it changes ends: see `vehicles.py`.
"""
