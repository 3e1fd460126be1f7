"""Train dispatching problems in the form of DISPLIB (SINTEF, 2025): their files, a checker and a solver.

In a problem, each train takes one path through a graph of *operations*. An operation lasts at least some time, and
holds its *resources* until the train starts its next operation. Only one train can hold a resource. Late starts cost.

The solver is a large neighbourhood search:
1. A *schedule* fixes each train's path, and the order of the trains on each resource. The start times follow from
   those (`kernel/timing.py`).
2. One train is *inserted* into a schedule by an A* search for its cheapest path and its places in those orders
   (`kernel/insertion.py`). The train may *push* other trains, which means that it goes first and delays them.
3. The first schedule is made by inserting all the trains, one after another (`search.py`).
4. A *move* removes a few neighbouring trains and inserts them again. Simulated annealing decides whether the move is
   kept or undone (`kernel/annealing.py`).
5. `solver.py` runs one such search on each core, in rounds. After each round, the searches share the best schedule.
"""
