"""Speed profiles: the fastest run, the run of least energy, and any other way of driving.

A run is a list of *phases*. Each phase has a *regime*: full power, holding a speed, or coasting. Braking is no regime,
since the train always brakes as late as it can. The run of least energy for a given time is found like this:
1. The stretch is cut into short *steps*, each with one limit and one gradient (`steps.py`).
2. Time gets a *price* in joules for a second. Dynamic programming finds the phases with the least energy plus priced
   time (`kernel/choosing.py`), and `kernel/moving.py` computes the run that those phases give.
3. A higher price gives a quicker run. So a search finds the price whose run is just quick enough (`searching.py`).
4. The running time changes with the price in jumps. Small adjustments to the phases use up the rest (`slowing.py`).

`Driving` does this for one stretch. `trip.py` and `course.py` make such stretches from a model.
"""
