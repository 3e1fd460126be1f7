"""SUMO behind OTD: a second simulator, by which a policy can be judged that uses ours as its forecast.

Theory of operation

SUMO moves the trains and works the signals, with its own rules against head-on deadlock. This package only translates.
It uses nothing of our kernel, interlocking or deadlock guard. Like the only capture of OpenTrack, it reports no
reservations. It draws the same delays for a seed as our simulator, so runs on the two can be paired.

- `network.py` turns sections into edges and routes into rail signals. `files.py` writes those, and the rolling stock.
- SUMO does not choose tracks, and knows no barred routes. `routing.py` chooses each train's path, and ends the path at
  a signal that the train may not pass yet.
- SUMO knows no timetable here. `timetable.py` says when a train may leave, and `driving.py` brakes the train for its
  stops, and for the limits that no edge can express.
- `reporting.py` makes events of the trains' positions, and `commands.py` applies commands.
- `differences.py` names what SUMO cannot do.

A *vehicle* is a train within SUMO. A train gets a new vehicle whenever it changes ends.
"""
